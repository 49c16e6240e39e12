name: napari-stereology
# The menus know a dock by this name, and code by the one above. If they differ, it opens twice.
display_name: napari-stereology
visibility: public
categories: [Annotation, Measurement, Segmentation, Transformations]
contributions:
  commands:
    - id: napari-stereology.all_docks
      title: All docks
      python_name: napari_stereology.widgets._launch:AllDocks
    - id: napari-stereology.alignment
      title: Alignment
      python_name: napari_stereology.widgets:AlignmentDock
    - id: napari-stereology.segmentation
      title: Seeded segmentation
      python_name: napari_stereology.widgets:SegmentationDock
    - id: napari-stereology.brick
      title: Counting brick
      python_name: napari_stereology.widgets:BrickDock
    - id: napari-stereology.dendrite
      title: Dendrite per length
      python_name: napari_stereology.widgets:DendriteDock
    - id: napari-stereology.spatial
      title: Spatial statistics
      python_name: napari_stereology.widgets:SpatialDock
    - id: napari-stereology.boutons
      title: Boutons
      python_name: napari_stereology.widgets:BoutonsDock
    - id: napari-stereology.study
      title: Study
      python_name: napari_stereology.widgets:StudyDock
    - id: napari-stereology.read_study
      title: Open a study
      python_name: napari_stereology.widgets._files.study_hook:get_reader
    - id: napari-stereology.read
      title: Open a stack with its voxel size
      python_name: napari_stereology.widgets._files.hooks:get_reader
    - id: napari-stereology.write_labels
      title: Save objects with their classes and voxel size
      python_name: napari_stereology.widgets._files.hooks:write_labels
    - id: napari-stereology.neuropil
      title: Synthetic neuropil
      python_name: napari_stereology.widgets._files.samples:neuropil
    - id: napari-stereology.unaligned
      title: Unaligned sections
      python_name: napari_stereology.widgets._files.samples:unaligned
    - id: napari-stereology.spiny_dendrite
      title: Spiny dendrite
      python_name: napari_stereology.widgets._files.samples:spiny_dendrite
    - id: napari-stereology.time_lapse
      title: Axons over time
      python_name: napari_stereology.widgets._files.samples:time_lapse
    - id: napari-stereology.example_study
      title: A study of two groups
      python_name: napari_stereology.widgets._files.study_hook:example
    - id: napari-stereology.read_series
      title: Open a Reconstruct series
      python_name: napari_stereology.widgets._files.series_hook:get_reader
    - id: napari-stereology.write_stack
      title: Save a stack with its voxel size
      python_name: napari_stereology.widgets._files.hooks:write_image
  widgets:
    - command: napari-stereology.all_docks
      display_name: All docks
    - command: napari-stereology.alignment
      display_name: Alignment
    - command: napari-stereology.segmentation
      display_name: Seeded segmentation
    - command: napari-stereology.brick
      display_name: Counting brick
    - command: napari-stereology.dendrite
      display_name: Dendrite per length
    - command: napari-stereology.spatial
      display_name: Spatial statistics
    - command: napari-stereology.boutons
      display_name: Boutons
    - command: napari-stereology.study
      display_name: Study
  readers:
    - command: napari-stereology.read
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf8", "*.zarr", "*.mhd", "*.mha", "*.mrc", "*.rec", "*.st",
        "*.h5", "*.hdf5", "*.hdf", "*.segmha", "*.seg", "*.xml", "*.swc", "*.csv", "*.tsv",
        "*.txt", "*.xls", "*.xlsx", "*.png", "*.jpg", "*.jpeg", "*.ali", "*.mrcs", "*.map",
        "*.dm3", "*.dm4", "*.czi", "*.lif", "*.nd2", "*.nrrd", "*.nhdr", "*.nii", "*.nii.gz",
        "*.am", "*.ome", "*.mod", "*.roi", "*.zip", "*.traces", "*.asc",
      ]
      accepts_directories: true
    - command: napari-stereology.read_series
      filename_patterns: ["*.ser", "*.jser"]
    - command: napari-stereology.read_study
      filename_patterns: ["*.stereology"]
  writers:
    - command: napari-stereology.write_labels
      display_name: Objects with classes and voxel size
      layer_types: [labels]
      filename_extensions: [".ome.tif", ".tif", ".ome.zarr", ".zarr", ".mha", ".mhd"]
    - command: napari-stereology.write_stack
      display_name: Stack with its voxel size
      layer_types: [image]
      filename_extensions: [".ome.tif", ".ome.zarr", ".mha", ".mhd"]
  sample_data:
    - command: napari-stereology.neuropil
      key: neuropil
      display_name: Synthetic neuropil
    - command: napari-stereology.unaligned
      key: unaligned
      display_name: Unaligned sections
    - command: napari-stereology.spiny_dendrite
      key: spiny_dendrite
      display_name: Spiny dendrite
    - command: napari-stereology.time_lapse
      key: time_lapse
      display_name: Axons over time
    - command: napari-stereology.example_study
      key: example_study
      display_name: A study of two groups
  submenus:
    - {id: stereology_register, label: Stereology}
    - {id: stereology_segment, label: Stereology}
    - {id: stereology_measure, label: Stereology}
  menus:
    napari/layers/register:
      - submenu: stereology_register
    stereology_register:
      - command: napari-stereology.alignment
    napari/layers/segment:
      - submenu: stereology_segment
    napari/layers/measure:
      - submenu: stereology_measure
    stereology_segment:
      - command: napari-stereology.segmentation
    stereology_measure:
      - command: napari-stereology.brick
      - command: napari-stereology.dendrite
      - command: napari-stereology.spatial
      - command: napari-stereology.boutons
      - command: napari-stereology.study
