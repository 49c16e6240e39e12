name: napari-stereology
display_name: Stereology
visibility: public
categories: [Annotation, Measurement, Segmentation, Transformations]
contributions:
  commands:
    - id: napari-stereology.alignment
      title: Alignment
      python_name: napari_stereology.widgets:AlignmentDock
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
    - id: napari-stereology.unaligned
      title: Unaligned sections
      python_name: napari_stereology.widgets._samples:unaligned
  widgets:
    - command: napari-stereology.alignment
      display_name: Alignment
    - command: napari-stereology.segmentation
      display_name: Seeded segmentation
    - command: napari-stereology.brick
      display_name: Counting brick
  readers:
    - command: napari-stereology.read
      filename_patterns: ["*.tif", "*.tiff", "*.zarr"]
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
    - command: napari-stereology.unaligned
      key: unaligned
      display_name: Unaligned sections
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
