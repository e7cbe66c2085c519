def ends(problem, key):
    return [0, problem.field.n_sites - 1]
