site_name: sacjax
site_description: Simulate, tune and verify adaptive spacecraft controllers
use_directory_urls: false
hooks: [.ci/manual.py]

theme:
  name: readthedocs
  highlightjs: false
  titles_only: true
extra_css: [manual.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { noclasses: true, pygments_style: friendly }
  - pymdownx.superfences
  - tables

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

# The hook adds the parts' pages, the studies and the reference to the sections that are empty here.
nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - notebooks.md
      - missions.md
      - simulink.md
      - glossary.md
  - Studies: []
  - Describe:
      - scenarios.md
      - conventions.md
      - tables.md
      - events.md
      - extending.md
      - parts.md
      - contract.md
      - equations.md
  - Parts: []
  - Design and verify:
      - commands.md
      - checks.md
      - stability.md
      - witnesses.md
      - tuning.md
      - comparing.md
      - fitting.md
      - campaigns.md
      - reports.md
      - export.md
  - Inside:
      - solvers.md
      - compiler.md
      - gpu.md
      - benchmarks.md
      - architecture.md
      - contributing.md
  - Reference: []
  - Papers:
      - papers.md
      - misprints.md
