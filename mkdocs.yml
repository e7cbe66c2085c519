# Build with `mkdocs build`, or read it with `mkdocs serve`. The site needs no network.
site_name: sensorjax
site_description: Decide where sensors go and when each is awake, with checked answers and bounds.
strict: true
use_directory_urls: false # so that the links also work from a folder
exclude_docs: /tools/
hooks: [docs/tools/hooks.py]
watch: [README.md]
extra_css: [site.css]
extra:
  generator: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/access-point
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.top, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - md_in_html
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/planner.md
      - tutorials/heuristic.md
      - tutorials/gradient.md
  - Planning:
      - choosing.md
      - command-line.md
      - placement.md
      - rules.md
      - distance.md
      - regions.md
      - sight.md
      - lifetime.md
      - breach.md
  - Files and results:
      - files.md
      - plans.md
      - reports.md
      - pictures.md
  - Research:
      - batches.md
      - sweeps.md
      - extending.md
      - differentiable.md
      - gpu.md
  - Methods:
      - methods/proofs.md
      - methods/placement.md
      - methods/rules.md
      - methods/distance.md
      - methods/regions.md
      - methods/lifetime.md
      - methods/breach.md
      - methods/gradients.md
      - papers.md
  - Reference:
      - flags.md
      - reference.md
      - glossary.md
      - benchmarks.md
      - upgrading.md
      - architecture.md
