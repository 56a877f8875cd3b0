# The manual as a site with search: `make site` builds it, and `mkdocs serve` shows it.
site_name: bcibench
site_description: A bench for EEG decoders
use_directory_urls: false  # so that the built site also opens from a folder
hooks: [scripts/site_pages.py]
theme:
  name: material
  font: false  # or every visit would fetch fonts from Google
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
plugins: [search]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # GitHub's anchors
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Getting started:
      - tutorial.md
      - python.md
      - own-recordings.md
      - toolboxes.md
      - cleaning.md
      - p300.md
      - ssvep.md
      - moabb.md
  - Experiments:
      - experiments.md
      - metrics.md
      - sweeps.md
      - mlflow.md
      - audit.md
      - benchmark.md
      - explain.md
      - tables.md
      - extending.md
      - own-method.md
  - Using a decoder:
      - decoders.md
      - calibrate.md
      - live.md
      - adapting.md
      - deploy.md
  - Evidence:
      - studies.md
      - results.md
      - speed.md
      - limits.md
  - Reference:
      - reference.md
      - options.md
      - changelog.md
  - Working on bcibench:
      - contributing.md
      - architecture.md
