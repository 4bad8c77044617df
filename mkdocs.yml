site_name: safecascade
theme: {name: readthedocs, highlightjs: false}
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/site_hooks.py]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
plugins:
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_", "^__init__$"]
nav:
  - Start: [index.md, tutorial.md, commands.md, verdict.md]
  - State a plant: [scenario.md, rods.md, fitting.md]
  - Design: [tuning.md, choosing-m.md, margin.md, plan.md, sensors.md]
  - Wire your own: [diagrams.md, blocks.md, writing-a-block.md, tracing.md, engines.md, studies.md]
  - Other tools: [fmus.md, importing-fmus.md, openmodelica.md, simulink.md]
  - Look up: [reference.md, mathematics.md, performance.md, architecture.md]
