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
exclude_docs: |
  tools/*.py
  __pycache__/
extra_css: [tools/style.css]
hooks: [docs/tools/equations.py, docs/tools/gallery.py, docs/tools/reference.py]
markdown_extensions:
  - tables
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true}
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
            inherited_members: true
            extensions: [docs/tools/parameters.py]
            # The second pattern hides the members that only the package's own layers call.
            filters: ["!^_", "!^(as_shown|checked|constant_data|describe|(edit|fit)_notes|from_saved|method_name|model_checks|stored|truthfully_named|verdict)$"]
nav:
  - Start: [index.md, tutorial.md, from-r.md, glossary.md, upgrading.md]
  - Guides: [key.md, official-index.md, assessment.md, effort.md, pymc.md]
  - Notebooks:
      - notebooks/checking_a_key.md
      - notebooks/pymc_model.md
      - notebooks/shared_key.md
      - notebooks/catch_model.md
      - notebooks/biomass.md
      - notebooks/sampling_effort.md
      - notebooks/changing_survey.md
      - notebooks/your_own_survey.md
  - Methods: [methods.md, uncertainty.md, shared-key.md, biomass.md, stock-model.md]
  - Reference:
      - Input: [data.md, tables.md, designs.md]
      - Models: [formulas.md, models.md, catch-model.md, fitting.md, choosing.md]
      - Output: [results.md, figures.md, batches.md, command-line.md, api.md]
  - Evidence: [validation.md, performance.md, architecture.md]
