import zipfile

import pytest


@pytest.fixture
def write_seg():
    """Writes an ESPINA archive of {number: (category, start, mask)}, with voxels of 20×5×4."""

    def write(path, objects, *, version=1):
        vertices, edges = [("trapezium", "grey.mhd", "ID=grey.mhd;")], []
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for number, (category, (z, y, x), mask) in objects.items():
                maker, key = len(vertices), "Taxonomy" if version == 1 else "Category"
                vertices.append(("box", "Grow", f"ID={maker + 50};"))
                state = f"Number={number};Output=0;{key}={category};"
                vertices.append(("ellipse", f"Synapse {number}", state))
                edges.append(f"{maker} {maker + 1}  {'CreateSegmentation' if version == 1 else 0}")
                old, new = f"{maker + 50}_0", f"Filters/{{{maker}}}/0_VolumetricData_0"
                stem = old if version == 1 else new
                header = (
                    f"NDims = 3\nOffset = {4 * x} {5 * y} {20 * z}\nElementSpacing = 4 5 20\n"
                    f"DimSize = {' '.join(map(str, mask.shape[::-1]))}\nElementType = MET_UCHAR\n"
                    f"ElementDataFile = {stem.split('/')[-1]}.raw\n"
                )
                archive.writestr(f"{stem}.mhd", header)
                archive.writestr(f"{stem}.raw", (mask * 255).astype("u1").tobytes())
            keys = [str(n) if version == 1 else f"{{{n}}}" for n in range(len(vertices))]
            records = ["\n".join([key, *v]) for key, v in zip(keys, vertices, strict=True)]
            graph = "\n".join(["v", *records, "e", *edges, ""])
            archive.writestr("trace.dot" if version == 1 else "content.dot", graph)
        return path

    return write
