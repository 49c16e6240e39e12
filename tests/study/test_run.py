"""From a table of samples, through the protocol, to the report."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from many_stacks import BRICK_UM3, SPACING, write_sample, write_table
from scoring import draw_examples

from napari_stereology import StereologyError, io, samples, segmentation, study
from napari_stereology.cli import main
from napari_stereology.segmentation._queue import why_stop
from napari_stereology.study import _run
from napari_stereology.study._folders import listing, listing_of
from napari_stereology.study._table import merged, read_samples

QUICK = study.Protocol(areas=False)


def values(whole, quantity="Density"):
    return study.pool(whole).only(quantity).samples["value"].tolist()


def with_notes(whole, position, **notes):
    """As after work in a dock."""
    work = whole.samples[position].read_work()
    work = work.with_layer(replace(work.stack, notes=replace(work.stack.notes, **notes)))
    return whole.changed(position, work=whole.samples[position].with_work(work).work)


def test_a_table_gives_densities_and_sizes_of_the_counted_objects(tmp_path):
    whole = study.analyse(study.from_table(write_table(tmp_path)))
    assert values(whole) == pytest.approx(np.divide([10, 14, 20, 26], BRICK_UM3))
    assert values(whole, "Density: symmetric") == pytest.approx(
        np.divide([5, 7, 10, 13], BRICK_UM3)
    )
    voxel = np.prod(SPACING)
    assert values(whole, "Mean volume") == pytest.approx([48 * voxel] * 4)
    assert values(whole, "Median volume: symmetric") == pytest.approx([64 * voxel] * 4)
    assert values(whole, "Volume fraction of objects")[0] == pytest.approx(480 * voxel / BRICK_UM3)
    assert values(whole, "Proportion: shape macular") == [1] * 4
    assert study.pool(whole).warnings == ()
    row = study.sizes(whole).query("size == 'volume' and of == 'study'").iloc[0]
    assert (row["objects"], row["mu"], row["sigma"]) == pytest.approx(
        (70, np.log(voxel * 32 * 2**0.5), np.log(2) / 2)
    )


def test_targets_are_independent_of_the_type_and_nested_classes_give_them(tmp_path):
    classes = ("asymmetric/spine", "asymmetric/Spine", "asymmetric/shaft", "symmetric/spine")
    whole = study.run(
        study.from_table(write_table(tmp_path, [20], classes=classes), protocol=QUICK)
    )
    assert values(whole, "Density: target spine") == pytest.approx([15 / BRICK_UM3])
    assert values(whole, "Proportion: target shaft, among asymmetric") == pytest.approx([1 / 3])
    assert values(whole, "Density: asymmetric/spine") == pytest.approx([10 / BRICK_UM3])


def test_a_slip_in_one_voxel_size_is_pointed_out(tmp_path):
    table = pd.read_csv(write_table(tmp_path, spacing=None)).assign(
        z_um=0.05, y_um=0.0046, x_um=0.0046
    )
    table.loc[2, ["y_um", "x_um"]] = 0.046
    table[["stack", "labels"]] = table[["stack", "labels"]].map(lambda name: tmp_path / name)
    warnings = study.pool(study.analyse(study.from_table(table, protocol=QUICK))).warnings
    assert "of KO_m2 is 50 × 46 × 46 nm, and that of others is 50 × 4.6 × 4.6" in warnings[0]


def test_a_changed_protocol_reaches_all_but_what_was_set_by_hand(tmp_path):
    whole = study.run(study.from_table(write_table(tmp_path), protocol=QUICK))
    before, notes = values(whole), whole.samples[1].read_work().stack.notes
    whole = with_notes(whole, 1, counting=replace(notes.counting, method="disector"))
    whole = study.run(
        replace(whole, protocol=replace(QUICK, shrinkage=(0.9,) * 3, method="fractional"))
    )
    assert values(whole) == pytest.approx(np.multiply(before, 0.729))
    assert [n.standing.method for n in whole.samples] == [
        "fractional",
        "disector",
        "fractional",
        "fractional",
    ]
    assert study.pool(whole).warnings == (
        "The counting rule of WT_m1 is disector, and the protocol's is fractional.",
    )
    assert study.pool(study.run(whole, overrule=True)).warnings == ()
    guarded = study.run(replace(whole, protocol=replace(QUICK, guard_um=(0.1, 0.15, 0.15))))
    assert values(guarded)[0] == pytest.approx(10 / (0.8 * 0.9 * 0.9))


def test_a_run_resumes_skips_and_outlasts_a_bad_stack(tmp_path, monkeypatch):
    table = write_table(tmp_path)
    good = (tmp_path / "WT_m1.tif").read_bytes()
    (tmp_path / "WT_m1.tif").write_bytes(good[:999])
    assert main(["study", "new", str(table), "--no-areas"]) == 0
    assert main(["study", "new", str(table)]) == 2, "it would replace the study"
    path, real, seen = tmp_path / "samples.stereology", _run.opened, []

    def opened(source, *others):
        seen.append(source.files["stack"].stem)
        if seen.count("KO_m3") == 1 == (seen[-1] == "KO_m3"):
            raise KeyboardInterrupt
        return real(source, *others)

    monkeypatch.setattr(_run, "opened", opened)
    with pytest.raises(KeyboardInterrupt):
        main(["study", "run", str(path)])
    assert [n.state for n in study.read_study(path).samples] == [
        "labelled",
        "failed",
        "labelled",
        "new",
    ]
    assert main(["study", "run", str(path)]) == 2
    (tmp_path / "WT_m1.tif").write_bytes(good)
    assert main(["study", "run", str(path)]) == 0
    assert seen[4:] == ["WT_m1", "KO_m3", "WT_m1"]
    monkeypatch.setattr(_run, "run_sample", None)
    monkeypatch.setattr(_run, "partial", lambda *_, **__: None)
    written = path.stat().st_mtime_ns
    assert main(["study", "run", str(path)]) == 0
    assert path.stat().st_mtime_ns == written


def test_new_labels_are_read_again_unless_someone_has_worked_on_the_sample(tmp_path):
    whole = study.run(study.from_table(write_table(tmp_path, [10, 10]), protocol=QUICK))
    whole = study.run(with_notes(whole, 1, warnings=("Mine.",)))
    for name in ("WT_m0", "WT_m1"):
        write_sample(tmp_path, name, 12)
        os.utime(tmp_path / f"{name}_labels.tif", (1, 1))
    whole = study.run(whole)
    assert values(whole) == pytest.approx(np.divide([12, 10], BRICK_UM3))
    assert "labels for WT_m1 has changed" in study.pool(whole).warnings[0]


def test_a_corrected_table_and_a_protocol_that_failed_once_reach_their_samples(tmp_path):
    table = pd.read_csv(path := write_table(tmp_path, [10, 0], spacing=None))
    table.assign(labels="", z_um=0.05, y_um=0.1, x_um=0.1).to_csv(path, index=False)
    whole = study.run(study.from_table(path, protocol=QUICK))
    table.assign(z_um=0.05, y_um=0.01, x_um=0.01).to_csv(path, index=False)
    whole = replace(whole, samples=merged(whole.samples, read_samples(path)))
    whole = study.run(
        replace(whole, protocol=replace(QUICK, shrinkage=(0.9,) * 3, guard_um=(9, 9, 9)))
    )
    assert {n.state for n in whole.samples} == {"failed"}
    assert values(study.run(replace(whole, protocol=QUICK))) == pytest.approx([10 / BRICK_UM3, 0])


def test_a_review_that_ran_dry_goes_on_for_better_proposals():
    table = pd.DataFrame({"review": "rejected", "decided": range(12), "score": 0.5})
    table = pd.concat([table, pd.DataFrame({"review": "proposed", "score": [0.4, 0.8]}, [12, 13])])
    assert why_stop(table, [12])
    assert not why_stop(table, [12, 13])


def test_a_study_keeps_its_protocol_and_sources_when_it_moves(tmp_path):
    (home := tmp_path / "a").mkdir()
    protocol = replace(QUICK, spacing_um=(0.1, 0, 0), classes=["x/y", "z"])
    whole = study.from_table(write_table(home, [10]), protocol=protocol).changed(
        0, factors={"layer": "L2"}
    )
    study.write_study(home / "s.stereology", whole)
    whole = study.read_study(shutil.move(home, tmp_path / "b") / "s.stereology")
    assert (whole.protocol, whole.samples[0].factors) == (protocol, {"layer": "L2"})
    whole = study.run(whole)
    assert values(whole) == pytest.approx([5 / BRICK_UM3])
    assert "states voxels of 50 × 10 × 10 nm, but 100 × 10 × 10 nm" in study.pool(whole).warnings[0]


def test_aligning_and_searching_leave_a_queue_and_no_density(tmp_path, neuropil):
    image, spacing = neuropil.image[:12, :256, :256], neuropil.spacing
    examples = draw_examples(neuropil.labels[:12, :256, :256], 0, 2)
    shifted = [np.roll(section, 6 * (z % 2), 1) for z, section in enumerate(image)]
    io.write_stack(tmp_path / "a.tif", np.array(shifted), spacing=spacing)
    detector = segmentation.train(image, examples, spacing=spacing)
    table = pd.DataFrame({"stack": [tmp_path / "a.tif"], "animal": "m"})
    whole = study.run(study.from_table(table, protocol=replace(QUICK, alignment="translation")))
    assert whole.samples[0].state == "aligned"
    whole = study.run(replace(whole, detector=detector))
    assert whole.samples[0].state.startswith("searched")
    assert "Density" not in study.pool(whole).quantities
    study.write_study(tmp_path / "s.stereology", whole)
    again = study.read_study(tmp_path / "s.stereology")
    assert study.run(again).samples == again.samples


def test_dendrites_and_axons_from_a_table(tmp_path):
    dendrite, lapse = (
        samples.spiny_dendrite(seed=1),
        samples.time_lapse(axons=1, times=2, length_um=30),
    )
    io.write_stack(tmp_path / "d.tif", dendrite.labels, spacing=dendrite.spacing)
    io.write_stack(tmp_path / "a.tif", lapse.image[0], spacing=lapse.spacing)
    rows = (f"{n + 1} 2 {x} {y} {z} 1 {n or -1}\n" for n, (z, y, x) in enumerate(lapse.traces[0]))
    (tmp_path / "a.swc").write_text("".join(rows))
    (tmp_path / "t.csv").write_text("animal,stack,dendrites,axons\nm,,d.tif,\nm,a.tif,,a.swc\n")
    whole = study.run(study.from_table(tmp_path / "t.csv"))
    assert values(whole, "Per length: origins") == pytest.approx(
        [len(dendrite.spines) / dendrite.length_um], rel=0.15
    )
    assert values(whole, "Bouton density")[0] > 0.1
    assert "Density" not in study.pool(whole).quantities


def test_the_report_has_the_papers_tables_and_spares_edited_figures(tmp_path):
    protocol = replace(QUICK, arrangement=True)
    whole = study.run(
        study.from_table(write_table(tmp_path, [30, 40], classes=[""]), protocol=protocol)
    )
    page, book = study.write_report(tmp_path / "r.html", whole, figures="pdf")
    table = pd.read_excel(book, "Arrangement Table 1").set_index("sample")
    assert table.loc["All samples", "density_per_um3"] == pytest.approx(35 / BRICK_UM3)
    widths_nm = [np.linalg.norm([50, 30, n]) for n in (30, 70)]
    assert table.loc["All samples", "diameter_nm"] == pytest.approx(np.mean(widths_nm))
    assert pd.read_excel(book, "Arrangement Table 2").shape == (2, 7)
    assert "smallest enclosing sphere" in page.read_text("utf-8")
    figures = sorted((tmp_path / "r figures").iterdir())
    assert figures[-1].name.endswith("G F and K of WT_m1.pdf")
    assert all(file.read_bytes().startswith(b"%PDF") for file in figures)
    figures[0].write_bytes(b"mine")
    bare = [replace(n, findings={"count": n.findings["count"]}) for n in whole.samples]
    for _ in range(2):
        study.write_report(page, study.Study(tuple(bare)), figures="svg")
    assert figures[0].read_bytes() == b"mine"
    assert [n.name for n in tmp_path.glob("r (*")] == ["r (2) figures"]


@pytest.mark.parametrize(
    "text",
    [
        "name,animal,group,stack,z_um,layer\ns,01,NA,a.tif,0.05,L2\n",
        "\ufeffMy study\r\n\r\nSample;Mouse;Genotype;File;Z (nm);layer;Notes\r\n"
        "s;01;NA;a.tif;50,0;L2;fine\r\n;;;;;;\r\n",
        'stack\tName\tAnimal\tGroup\tz [µm]\tlayer\n".\\a.tif"\ts\t01\tNA\t0,05\tL2',
    ],
)
def test_tables_as_people_type_them(text, tmp_path):
    (tmp_path / "t.csv").write_bytes(text.encode())
    (own,) = study.from_table(tmp_path / "t.csv").samples
    assert (own.name, own.animal, own.group, own.factors) == ("s", "01", "NA", {"layer": "L2"})
    assert (own.files, own.source.spacing_um) == (
        (tmp_path / "a.tif",),
        pytest.approx((0.05, 0, 0)),
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2", "no table of samples"),
        ("name,stack\na,", "No stack is given for a"),
        ("stack,z_um\na.tif,50 nm", "Line 2 of the table: z_um is '50 nm'"),
        ("stack,Thickness (nm)\na.tif,50", "would not be used"),
        ("stack,z\na.tif,50", "'z' would not be used"),
        ("stack,z_um\na.tif,0,05", "more cells than the header"),
        ("stack,labels\na.tif,b.tif\n,b.tif", "b.tif is in the study already"),
        ("stack\na.tif\n./a.tif", "would count twice"),
    ],
)
def test_a_bad_table_says_why(text, words, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(StereologyError, match=words):
        study.from_table(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("form", "first"),
    [
        ("{g}_m{n}_s{k}.tif", {"group": "WT", "animal": "m0"}),
        ("{g}/mouse{a}/stack{k}.tif", {"group": "WT", "animal": "WT mouse0"}),
        ("{g}{a}_s{k}.tif", {"group": "WT", "animal": "WT0"}),
        ("{g}_s{k}_A1{a}.tif", {"group": "WT", "animal": "WT A10"}),
        ("2024010{k}_{g}_1{n}_{k}.tif", {"group": "WT", "animal": "10"}),
        ("2024-R{n}-{g}-L{k}.tif", {"group": "WT", "animal": "R0", "layer": "L2"}),
    ],
)
def test_animals_and_groups_are_offered_from_names(form, first, tmp_path):
    names = [
        form.format(g="WT" if n < 2 else "KO", n=n, a=n % 2, k=k) for n in range(4) for k in (2, 3)
    ]
    table = listing_of([tmp_path / name for name in names], tmp_path).table()
    assert table.iloc[0].drop(["name", "stack", "labels"]).to_dict() == first


def test_a_raw_stack_goes_by_its_folders_where_that_is_clear(tmp_path):
    def names(*files):
        return listing_of([tmp_path / n for n in files], tmp_path).names

    assert names("wt/m1/raw.tif", "wt/m1/labels.tif", "ko/m2/raw.tif") == ["wt m1", "ko m2"]
    assert names("m1/raw.tif", "m1/image.tif", "raw.tif") == ["m1 raw", "m1 image", "raw"]


def test_a_folder_gives_stacks_with_their_labels_and_folders_of_sections(tmp_path):
    from tifffile import imwrite

    write_sample(tmp_path, "a", 1)
    (tmp_path / "b").mkdir()
    for name in ("b/1.tif", "b/2.tif", "overview.tif"):
        imwrite(tmp_path / name, np.zeros((8, 8), np.uint8))
    table = listing(tmp_path).table()
    assert table[["name", "labels"]].to_numpy().tolist() == [
        ["a", str(tmp_path / "a_labels.tif")],
        ["b", ""],
    ]


def test_synapses_come_before_a_mask_beside_them(tmp_path):
    names = ("a.tif", "a_mask.tif", "a_synapses.tif", "b.tif", "b_mask.tif", "b_seg.tif")
    table = listing_of([tmp_path / name for name in names], tmp_path).table()
    assert table["labels"].tolist() == [str(tmp_path / names[n]) for n in (2, 5)]


def dendrite_study(folder, spacing_um, count=1):
    truth = samples.spiny_dendrite(length_um=4, spacing=(0.05,) * 3, seed=3)
    paths = [folder / f"{n}.tif" for n in range(count)]
    for path in paths:
        io.write_stack(path, truth.labels, spacing=None)
    table = pd.DataFrame({"dendrites": paths, "animal": list(map(str, range(count)))})
    protocol = replace(QUICK, spacing_um=spacing_um)
    return study.run(study.from_table(table, protocol=protocol)), truth


def test_a_dendrite_is_found_anew_with_a_corrected_voxel_size(tmp_path):
    whole, truth = dendrite_study(tmp_path, (0.01,) * 3)
    whole = study.run(replace(whole, protocol=replace(QUICK, spacing_um=truth.spacing)))
    assert values(whole, "Per length: spine") == pytest.approx([len(truth.spines) / 4], rel=0.03)


def with_dendrite(sample, first_type="spine", **values):
    """As after work in the Dendrite dock."""
    work = sample.read_work()
    (paths, role), origins = work.dendrite_paths, work.dendrite_origins
    role = replace(role, segments={k: replace(n, **values) for k, n in role.segments.items()})
    features = origins.features.assign(type=[first_type, *origins.features["type"][1:]])
    work = work.with_layer(replace(paths, notes=replace(paths.notes, role=role)))
    return sample.with_work(work.with_layer(replace(origins, features=features)))


@pytest.mark.slow
def test_synapses_that_were_never_assigned_are_not_zero(tmp_path):
    (one, none, unknown) = dendrite_study(tmp_path, (0.05,) * 3, 3)[0].samples
    own = with_dendrite(one, "shaft synapse"), with_dendrite(none, is_assigned=True), unknown
    pooled = study.pool(study.run(study.Study(own, protocol=QUICK)))
    for quantity in ("Per length: shaft synapse", "Per length: synapses"):
        assert pooled.only(quantity).animals["count"].tolist() == [1, 0]
    assert len(pooled.only("Per length: origins").animals) == 2
    assert len(pooled.only("Per length: spine").animals) == 3
    assert any("on the dendrites of 2," in warning for warning in pooled.warnings)


def test_a_proportion_among_a_few_scored_objects_is_pointed_out(tmp_path):
    whole = study.run(study.from_table(write_table(tmp_path, [10]), protocol=QUICK))
    work = (sample := whole.samples[0]).read_work()
    features = work.objects.features.copy()
    features.loc[features["index"] == 1, "target"] = "shaft"
    sample = sample.with_work(work.with_layer(replace(work.objects, features=features)))
    warnings = study.pool(study.analyse(study.Study((sample,)))).warnings
    assert "in WT_m0 have no target" in warnings[0]


@pytest.mark.parametrize("is_worked_on", [False, True])
def test_a_mask_is_split_again_once_its_voxel_size_is_known(tmp_path, is_worked_on):
    mask = np.zeros((30, 100, 100), np.uint8)
    for y in (25, 45, 65):
        mask[5 + y // 20 : 22, y : y + 8, 40:50] = 1
    mask[13:16] = 0  # Three lost sections can be crossed only if they are thin.
    io.write_stack(tmp_path / "a_labels.tif", mask, spacing=None)
    table = pd.DataFrame({"labels": [tmp_path / "a_labels.tif"], "animal": "m"})
    whole = study.run(study.from_table(table, protocol=QUICK))
    if is_worked_on:
        work = whole.samples[0].read_work()
        assert len(work.objects.runs.labels) == 6
        classes = ["unclassified", "symmetric"]
        noted = replace(work.objects, features=pd.DataFrame({"index": [3, 6], "class": classes}))
        whole = replace(whole, samples=(whole.samples[0].with_work(work.with_layer(noted)),))
    whole = study.run(replace(whole, protocol=replace(QUICK, spacing_um=(0.02, 0.01, 0.01))))
    counts = study.pool(whole).samples.set_index("quantity")["count"]
    assert counts["Density"] == 3
    assert counts.get("Density: symmetric", 0) == is_worked_on
    whole = study.run(replace(whole, protocol=replace(QUICK, spacing_um=(0.06, 0.01, 0.01))))
    objects = whole.samples[0].read_work().objects
    assert (len(objects.runs.labels), objects.runs.voxels.sum()) == (6, mask.sum())
    assert not any("followed across" in warning for warning in objects.notes.warnings)


def test_a_thickness_that_can_be_read_in_two_ways_is_refused(tmp_path):
    io.write_stack(tmp_path / "a.tif", np.zeros((3, 8, 8), np.uint8), spacing=None)
    with pytest.raises(StereologyError, match="two ways"):
        study.from_table(pd.DataFrame({"stack": [tmp_path / "a.tif"], "z_nm": "1,000"}))
