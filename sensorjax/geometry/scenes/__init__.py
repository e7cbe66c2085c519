"""Targets that are lines or weighted polygons, or that sensors see in shapes other than discs.

`scene` and `projection` lay them out in a plane, and the walls on a `chart`. `visibility`, `edges`
and `views` find what each sensor sees. `lines` cuts lines by those views, and `trapezoids` and
`areas` cut polygons.

This could serve plain discs too, but `regions/` cuts by those several times as fast, and in less
memory.
"""
