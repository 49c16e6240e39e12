name: napari-stereology
display_name: Stereology
visibility: public
categories: [Annotation, Measurement, Segmentation]
contributions:
  commands:
    - id: napari-stereology.segmentation
      title: Seeded segmentation
      python_name: napari_stereology.widgets:SegmentationDock
    - id: napari-stereology.brick
      title: Counting brick
      python_name: napari_stereology.widgets:BrickDock
    - id: napari-stereology.read
      title: Open a stack with its voxel size
      python_name: napari_stereology.widgets._files:get_reader
    - id: napari-stereology.write_labels
      title: Save objects with their classes and voxel size
      python_name: napari_stereology.widgets._files:write_labels
    - id: napari-stereology.neuropil
      title: Synthetic neuropil
      python_name: napari_stereology.widgets._samples:neuropil
  widgets:
    - command: napari-stereology.segmentation
      display_name: Seeded segmentation
    - command: napari-stereology.brick
      display_name: Counting brick
  readers:
    - command: napari-stereology.read
      filename_patterns: ["*.tif", "*.tiff"]
      accepts_directories: true
  writers:
    - command: napari-stereology.write_labels
      display_name: Objects with classes and voxel size
      layer_types: [labels]
      filename_extensions: [".ome.tif", ".tif"]
  sample_data:
    - command: napari-stereology.neuropil
      key: neuropil
      display_name: Synthetic neuropil
  submenus:
    - {id: stereology_segment, label: Stereology}
    - {id: stereology_measure, label: Stereology}
  menus:
    napari/layers/segment:
      - submenu: stereology_segment
    napari/layers/measure:
      - submenu: stereology_measure
    stereology_segment:
      - command: napari-stereology.segmentation
    stereology_measure:
      - command: napari-stereology.brick
