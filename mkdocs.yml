site_name: bayesalk
site_dir: build/site
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, toc: {permalink: true}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
            filters: ["!^_"]
nav:
  - index.md
  - Data: [data.md, tables.md, designs.md]
  - The index: [methods.md, models.md, shared-key.md, fitting.md, uncertainty.md, catch-model.md, biomass.md, figures.md]
  - Planning: [effort.md, assessment.md]
  - Reference: [command-line.md, batches.md, from-r.md, api.md]
  - Evidence: [validation.md, performance.md, architecture.md]
