site_name: hpcfwi
site_description: Seismic inversion in Python, on a laptop or a cluster
site_dir: build/site
strict: true
use_directory_urls: false # so that the site also opens from the file system
exclude_docs: tools/
hooks: [docs/tools/hooks.py]
extra_css: [assets/extra.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the reader's own fonts, so that no other host is contacted
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            docstring_style: google
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: index.md
  - Tutorials with jobs:
      - tutorials/shots.md
      - tutorials/refraction.md
      - tutorials/simulate.md
      - tutorials/openfwi.md
      - tutorials/sweep.md
      - tutorials/wells.md
      - tutorials/cluster.md
  - Tutorials in Python:
      - tutorials/arrays.md
      - tutorials/own-parts.md
      - tutorials/autograd.md
      - tutorials/training.md
      - tutorials/poststack.md
  - Guides:
      - guides/jobs.md
      - guides/field-data.md
      - guides/wells.md
      - guides/datasets.md
      - guides/training.md
      - guides/sweeps.md
      - guides/prediction.md
      - guides/clusters.md
      - guides/monitoring.md
      - guides/upgrading.md
  - Methods:
      - methods/waves.md
      - methods/fwi.md
      - methods/quality.md
      - methods/refraction.md
      - methods/prior.md
      - methods/refinement.md
      - methods/networks.md
      - methods/poststack.md
      - methods/metrics.md
      - methods/geology.md
  - Reference:
      - reference/jobs.md
      - reference/commands.md
      - reference/python.md
      - reference/extending.md
      - reference/stored-formats.md
  - Project:
      - results.md
      - limits.md
      - architecture.md
