site_name: psqp_fast
site_description: Parametric SQP for sequences of related sparse nonlinear programs
use_directory_urls: false  # so that the pages can be read without a server
exclude_docs: |
  /site/*
  !/site/style.css
extra_css: [site/style.css]
not_in_nav: /source/
hooks: [docs/site/repository.py, docs/site/formulas.py]

theme:
  name: material
  font: false  # the pages load nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 4}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # the sources are read, so nothing needs to be compiled
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            extensions: [docs/site/parameters.py]
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Getting started:
      - Overview: index.md
      - tutorial.md
      - switching.md
      - failures.md
  - Guides:
      - models.md
      - arrays.md
      - CasADi: from-ipopt.md
      - pyomo.md
      - cyipopt.md
      - ampl.md
      - scipy.md
      - mpc.md
      - real-time.md
      - paths.md
      - sensitivity.md
      - layers.md
      - batches.md
  - Reference:
      - api.md
      - terms.md
      - options.md
      - statuses.md
      - ipopt-options.md
      - performance.md
  - Internals:
      - methods.md
      - paper.md
      - architecture.md
      - evaluator.md
      - factor.md
      - benchmarks.md
