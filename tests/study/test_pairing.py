"""A folder's files become samples, each with its own objects."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from one_sample import tissue

from napari_stereology import StereologyError, io, study
from napari_stereology.cli import main
from napari_stereology.study._folders import listing, listing_of
from napari_stereology.study._table import merged, read_samples

SHAPE, SPACING = (12, 64, 64), (0.05, 0.02, 0.02)


def labels(count=3):
    data = np.zeros(SHAPE, np.uint8)
    for n in range(count):
        data[5:8, 14 + 12 * n : 22 + 12 * n, 24:36] = n + 1
    return data


def greys():
    return np.random.default_rng(0).integers(0, 255, SHAPE, np.uint8)


def write(folder, names):
    """Those that end in + hold greys."""
    for name in names.split():
        (path := folder / f"{name.rstrip('+')}.tif").parent.mkdir(parents=True, exist_ok=True)
        io.write_stack(path, greys() if name.endswith("+") else labels(), spacing=SPACING)


def pairs(found):
    def short(path):
        return path and Path(path).relative_to(found.home).as_posix().removesuffix(".tif")

    return {short(row.stack): short(row.labels) for row in found.table().itertuples()}


@pytest.mark.parametrize(
    ("names", "samples"),
    [
        ("a+ a_synapses a_synapses_filled a_mitochondria", {"a": "a_synapses"}),
        ("a+ a_mitochondria a_unheard", {"a": ""}),
        ("a+ a_mask a_psd", {"a": "a_psd"}),
        ("a+ b+ mask_a synapses_a synapses_b", {"a": "synapses_a", "b": "synapses_b"}),
        ("synapses_a+ synapses_a_labels a+", {"synapses_a": "synapses_a_labels", "a": ""}),
        ("a_psd a_psd_v2 a_mito b_mask b_psd", {"a_psd": "", "b_psd": ""}),
        ("a+ a_synapses a_synapses-1 a_synapses_20240312", {"a": "a_synapses"}),
        ("a+ a_2+ a_synapses_2", {"a": "", "a_2": "a_synapses_2"}),
        ("m_1+ m_2+ m_2_synapses_1", {"m_1": "", "m_2": "m_2_synapses_1"}),
        ("a+ a_labels_mito a_labels_syn", {"a": "a_labels_syn"}),
        ("raw/a+ masks/a_mito masks/a_psd", {"raw/a": "masks/a_psd"}),
        ("a/raw+ a/labels/mitochondria a/labels/synapse", {"a/raw": "a/labels/synapse"}),
        ("a+ a_seg_dendrites", {"a": ""}),
        ("a+ a_psd_Probabilities a_psd_overlay+ a_labels", {"a": "a_labels"}),
        ("a+ a_PSD+ Syn_a+", {"a": "", "a_PSD": "", "Syn_a": ""}),
        ("wt_synapses/a+ wt_synapses/a_labels", {"wt_synapses/a": "wt_synapses/a_labels"}),
        ("a_psd_v1 a_psd_v2 b_psd_auto b_psd_proofread", {"a_psd_v1": "", "b_psd_proofread": ""}),
        ("a/raw+ a/synapses a/earlier/synapses", {"a/raw": "a/synapses"}),
        ("raw/a+ traced/a_synapses", {"raw/a": "traced/a_synapses"}),
        ("old/a_psd young/a_psd", {"old/a_psd": "", "young/a_psd": ""}),
        ("a_V1_psd a_V2_psd KO/a_V1_psd", {"a_V1_psd": "", "a_V2_psd": "", "KO/a_V1_psd": ""}),
        ("auto/a_psd auto/b_psd proofread/a_psd", {"proofread/a_psd": "", "auto/b_psd": ""}),
        ("a/auto/psd a/manual/psd b/manual/psd", {"a/manual/psd": "", "b/manual/psd": ""}),
        ("tiffs/a+ traced/a_synapses", {"tiffs/a": "traced/a_synapses"}),
        (
            "a/psd_final a/mito b/psd_auto b/psd_proofread",
            {"a/psd_final": "", "b/psd_proofread": ""},
        ),
        ("a+ a_raw+ a_synapses", {"a": "a_synapses", "a_raw": ""}),
        ("a/color+ a/segmentation a/membranes", {"a/color": "a/segmentation"}),
    ],
)
def test_each_file_is_a_sample_or_is_used_or_is_named(names, samples, tmp_path):
    write(tmp_path, names)
    found = listing(tmp_path)
    assert pairs(found) == samples
    unused = {name.rstrip("+") for name in names.split()} - {*samples, *samples.values()}
    assert all(f"{name}.tif" in " ".join(found.doubts()) for name in unused)
    assert bool(found.doubts()) == bool(unused)


@pytest.mark.parametrize(
    ("names", "samples"),
    [
        ("WT/m1/vol+ WT/m1/psd KO/m1/vol+ KO/m1/psd", "WT/m1/vol:WT/m1/psd KO/m1/vol:KO/m1/psd"),
        ("WT/m1/vol+ KO/m2/vol+ KO/m3/psd", "WT/m1/vol: KO/m2/vol: KO/m3/psd:"),
        ("WT/a/vol+ KO/b/vol+ KO/c/psd", "WT/a/vol: KO/b/vol: KO/c/psd:"),
        ("a/vol+ a/gt b/vol+ b/gt b/mask", "a/vol:a/gt b/vol:b/gt"),
        ("WT/m1+ WT/m2+ KO/m1_psd KO/m2+", "WT/m1: WT/m2: KO/m1_psd: KO/m2:"),
        ("a/vol+ a/psd", "a/vol:a/psd"),
        ("a_aligned+ a_aligned_mask a_synapses", "a_aligned:a_synapses"),
        ("m1_x+ m1_x_mito m1_psd m2_x+ m2_x_mito m2_psd", "m1_x:m1_psd m2_x:m2_psd"),
        ("a+ a_mask roi_labels", "a:a_mask roi_labels:"),
        ("a_x+ a_x_labels a_psd", "a_x:a_x_labels a_psd:"),
        ("m1_up_x+ m1_up_gt m1_down_gt m2_up_x+", "m1_up_x:m1_up_gt m1_down_gt: m2_up_x:"),
        ("m2_CA1+ m3_CA3+ labels1", "m2_CA1: m3_CA3: labels1:"),
        ("WT/m1+ WT/m2+ KO/m1_psd", "WT/m1: WT/m2: KO/m1_psd:"),
        ("a_CA1_x+ a_DG_psd b_CA1_x+", "a_CA1_x: a_DG_psd: b_CA1_x:"),
        ("a_CA1_x+ a_CA1_psd a_DG_psd b_CA1_x+", "a_CA1_x:a_CA1_psd a_DG_psd: b_CA1_x:"),
    ],
)
def test_labels_that_are_named_for_no_stack_go_by_their_folder(names, samples, tmp_path):
    write(tmp_path, names)
    found = listing(tmp_path)
    assert pairs(found) == dict(pair.split(":") for pair in samples.split())
    is_near = any(own and not own.startswith(f"{stack}_") for stack, own in pairs(found).items())
    assert ("by their folder" in "".join(found.doubts())) == is_near


def test_a_sample_is_not_named_for_the_version_of_its_labels(tmp_path):
    write(tmp_path, "auto/a_psd auto/b_psd proofread/a_psd")
    assert listing(tmp_path).names == ["a_psd", "b_psd"]


TISSUE = st.lists(st.sampled_from(["wt", "ko", "m1", "m12", "2", "left"]), min_size=1, max_size=3)
FORMS = ["{}_synapses", "synapses_{}", "labels/{}", "{}_Object Identities", "{}_psd_v2", "{}/seg"]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.sets(TISSUE.map("_".join), min_size=1, max_size=5),
    st.sampled_from(["{}", "{}_raw", "raw/{}", "{}/image"]),
    st.sampled_from(FORMS),
)
def test_stacks_with_similar_names_keep_their_own_labels(tissues, of_stacks, of_labels):
    truth = {of_stacks.format(own): of_labels.format(own) for own in tissues}
    home = Path("/nowhere").absolute()
    files = sorted(home / f"{name}.tif" for pair in truth.items() for name in pair)
    assert pairs(listing_of(files, home)) == truth


@pytest.mark.parametrize(
    ("names", "kind", "doubt"),
    [
        ("a+ a_synapses b+ b_mask", None, "several kinds, as in a_synapses.tif, b_mask.tif."),
        ("a+ KO/a_psd b+ b_psd", None, "several kinds, as in KO/a_psd.tif, b_psd.tif."),
        ("a_psd_left a_psd_right", None, "versions of one: a_psd_left.tif, a_psd_right.tif."),
        ("a+ a_psd_sym b+ b_psd_asym", ("psd", "sym"), "missing: b_psd_asym.tif."),
    ],
)
def test_a_guess_is_told_of(names, kind, doubt, tmp_path):
    write(tmp_path, names)
    found = listing(tmp_path)
    assert len(found.table(kind=kind)) == 2
    assert doubt in "".join(found.doubts(kind))


@pytest.mark.parametrize("since", ["a_synapses", "a+"])
def test_a_file_that_has_come_since_makes_no_second_sample(since, tmp_path):
    write(tmp_path, "a_labels")
    first = study.from_table(listing(tmp_path).table()).samples
    write(tmp_path, f"{since} b_labels")
    found = listing(tmp_path)
    samples, warnings = found.added_to(first, found.table())
    assert [n.name for sample in samples for n in sample.files] == ["a_labels.tif", "b_labels.tif"]
    assert f"Not taken: {since.rstrip('+')}.tif" in warnings[0]


def test_a_table_gives_labels_their_image(tmp_path):
    write(tmp_path, "a_labels")
    first = study.run(study.from_table(listing(tmp_path).table()))
    write(tmp_path, "a+")
    (table := tmp_path / "t.csv").write_text("stack,labels\na.tif,a_labels.tif")
    (sample,) = study.run(
        replace(first, samples=merged(first.samples, read_samples(table)))
    ).samples
    assert [layer.name for layer in sample.read_work().layers] == ["a", "a_labels"]
    worked_on = replace(first.samples[0], last_run=None)
    with pytest.raises(StereologyError, match="open its image there"):
        merged((worked_on,), read_samples(table))


@pytest.mark.parametrize(("animal", "is_told"), [("m1", True), ("m2", False)])
def test_a_row_of_labels_alone_changes_no_sample_and_is_told_of(animal, is_told, tmp_path):
    write(tmp_path, "a+ a_labels proofread/a")
    first = study.from_table(listing_of(sorted(tmp_path.glob("*.tif")), tmp_path).table())
    (table := tmp_path / "t.csv").write_text(f"name,animal,labels\na,{animal},proofread/a.tif")
    samples = merged(first.changed(0, animal="m1").samples, read_samples(table))
    assert [n.source.files["labels"].name for n in samples] == ["a_labels.tif", "a.tif"]
    warnings = study.pool(study.run(replace(first, samples=samples))).warnings
    assert any("another sample of that animal" in text for text in warnings) == is_told


@pytest.mark.parametrize("is_crossed", [True, False])
def test_labels_that_have_slipped_by_a_row_are_told_of_also_without_images(is_crossed, tmp_path):
    stacks, files = ([tmp_path / f"{kind}{n}.tif" for n in (1, 2)] for kind in ("vol", "gt"))
    for seed, paths in enumerate(zip(stacks, files[:: 1 - 2 * is_crossed], strict=True)):
        for path, data in zip(paths, tissue(40, seed), strict=True):
            io.write_stack(path, data, spacing=SPACING)
    table = pd.DataFrame({"name": ["a", "b"], "stack": stacks, "labels": files})
    ran = study.run(study.from_table(table, protocol=study.Protocol(spatial=True)))
    for path in stacks:
        path.unlink()
    for whole in (ran, study.analyse(ran)):
        assert ("of a, b do not match" in " ".join(study.pool(whole).warnings)) == is_crossed
        for kind in ("count", "sizes", "spatial"):
            warnings = whole.samples[0].findings[kind].warnings
            assert ("do not match" in " ".join(warnings)) == is_crossed


@pytest.mark.parametrize("is_own", [True, False])
def test_a_few_right_objects_do_not_vouch_for_those_before_them(is_own, tmp_path, capsys):
    (image, own), earlier = tissue(40, 0), tissue(40, 0 if is_own else 1)[1]
    files = {"stack": tmp_path / "a.tif", "labels": tmp_path / "gt.tif"}
    io.write_stack(files["stack"], image, spacing=SPACING)
    io.write_stack(files["labels"], earlier, spacing=SPACING)
    assert main(["count", str(files["labels"]), "--image", str(files["stack"])]) == 0
    assert ("do not match" in capsys.readouterr().err) != is_own
    io.write_stack(files["labels"], np.where(own > 10, own + 40, earlier), spacing=SPACING)
    whole = study.run(study.from_table(pd.DataFrame([files])))
    assert ("do not match" in " ".join(study.pool(whole).warnings)) != is_own


def test_two_tracings_of_one_stack_are_told_from_two_stacks(tmp_path):
    rng, tracings = np.random.default_rng(0), {}
    places = rng.integers(4, (20, 120, 120), (2, 40, 3))
    retraced = places[0, ::2] + rng.integers(0, 2, (20, 3)) * (0, 1, 1)
    for name, own in {"first": places[0], "other": places[1], "again": retraced}.items():
        data = np.zeros((26, 128, 128), np.uint8)
        for n, (z, y, x) in enumerate(own, 1):
            data[z : z + 2, y : y + 4, x : x + 4] = n
        io.write_stack(tracings.setdefault(name, tmp_path / f"{name}.tif"), data, spacing=SPACING)
    table = pd.DataFrame({"labels": tracings.values(), "animal": ["m1", "m1", "m2"]})
    warnings = study.pool(study.run(study.from_table(table))).warnings
    assert any("of first and again lie in the same places" in text for text in warnings)


@pytest.mark.parametrize(
    ("pictures", "stacks", "samples"),
    [
        ("m/block m/overview", "m/s1/raw+ m/s2/raw+", ["m/s1/raw", "m/s2/raw"]),
        ("m/Fig1 m/Fig2 m/Fig3", "m/m+", ["m/m"]),
        ("m/1 m/2", "m/s1/raw+", ["m", "m/s1/raw"]),
    ],
)
def test_pictures_hide_no_stack(pictures, stacks, samples, tmp_path):
    write(tmp_path, stacks)
    for name in pictures.split():
        tifffile.imwrite(tmp_path / f"{name}.tif", greys()[0])
    assert list(pairs(listing(tmp_path))) == samples


def test_a_folder_that_is_added_again_changes_no_labels(tmp_path, capsys):
    write(folder := tmp_path / "stacks", "a+ a_synapses")
    io.write_stack(chosen := folder / "a_synapses_final.tif", labels(2), spacing=SPACING)
    table = pd.DataFrame({"stack": [folder / "a.tif"], "labels": [chosen]})
    study.write_study(path := tmp_path / "a.stereology", study.run(study.from_table(table)))
    write(folder, "b+ b_synapses a_site2_synapses")
    main(["study", "run", str(path), "--add", str(folder)])
    samples = study.read_study(path).samples
    assert [len(n.read_work().need_objects().runs.values) for n in samples] == [2, 3]
    said = capsys.readouterr().err
    assert "Not taken: a_synapses.tif" in said
    assert "too: a_site2_synapses.tif." in said


@pytest.mark.parametrize(("data", "what"), [(greys(), "greys"), (labels(1), "the tissue")])
def test_the_study_tells_of_greys_or_tissue_that_are_counted(data, what, tmp_path):
    write(tmp_path, "a+")
    io.write_stack(tmp_path / "mask.tif", data, spacing=SPACING)
    table = pd.DataFrame({"stack": [tmp_path / "a.tif"], "labels": [tmp_path / "mask.tif"]})
    warnings = study.pool(study.run(study.from_table(table))).warnings
    assert any(f"in a may be {what}" in text for text in warnings)


def test_stray_greys_that_have_been_mended_draw_no_caution(data):
    table = pd.DataFrame({"labels": [data / "em/vnc/synapses"]})
    whole = study.run(
        study.from_table(table, protocol=study.Protocol(spacing_um=(0.05, 0.0046, 0.0046)))
    )
    assert any("stray greys" in " ".join(n.warnings) for n in whole.samples[0].findings.values())
    assert not any("may be greys" in text for text in study.pool(whole).warnings)


def test_a_folder_that_is_given_for_a_study_gets_the_remedy(tmp_path):
    with pytest.raises(StereologyError, match="'study new'"):
        study.read_study(tmp_path)
