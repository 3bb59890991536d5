"""A picture through `process`, a source of several feeds, CAT062 and the display."""

import numpy as np
import pytest

from samplewise.protocols import InputError
from samplewise.service._commands.process import command as process
from samplewise.service._files.merging import merged
from samplewise.service._kinds.radar.kind import RADAR
from samplewise.service._running import pipeline
from samplewise.service._sources.source import Source
from tests.asterix_support import plots
from tests.fusion_scenes import run, table, taken
from tests.protocols.test_asterix_cooperative import edition
from tests.protocols.test_asterix_values import number, parse
from tests.service.test_display_browser import browser, stage  # noqa: F401
from tests.service.test_fusion import small_scene
from tests.sources_support import running_sources, send_datagrams
from tests.support import ROOT, free_endpoint, free_port


def test_several_files_make_one_picture(tmp_path):
    block, _, _ = small_scene()
    files = [tmp_path / "one.csv", tmp_path / "two.csv"]
    for sensor, path in enumerate(files, 1):
        own = taken(block, block["sensor"] == sensor)
        del own["sensor"]
        np.savetxt(
            path, np.column_stack(list(own.values())), delimiter=",", header=",".join(own), comments=""
        )
    for name, options in {"tracks.csv": {}, "tracks.ast": {}, "sensors.csv": {"table": "sensors"}}.items():
        process("radar", files[0], tmp_path / name, overrides=["fuse=true"], more=files[1:], **options)
    tracks = table(tmp_path / "tracks.csv")
    assert len(set(tracks["track"])) == 8 and np.median(tracks["sensors"]) == 2
    records = parse({62: edition("062_1_20")}, (tmp_path / "tracks.ast").read_bytes())
    assert [number(record, "080", "MON") for _, record in records] == (tracks["sensors"] < 2).tolist()
    assert {line.split(",")[0] for line in (tmp_path / "sensors.csv").read_text().splitlines()} == {
        "name",
        "0@1",
        "0@2",
    }
    with pytest.raises(InputError, match="one file at a time"):
        process("gyro", files[0], more=files[1:])


def test_files_merge_over_midnight_and_past_a_stray_time():
    times = [np.arange(86_300.0, 86_500), np.arange(86_410.3, 86_500, 0.7)]
    files = [{"time_s": each % 86_400, "true": each, "x_m": each, "y_m": each} for each in times]
    files[0]["time_s"][20] += 9000
    blocks = [(("samples", taken(file, slice(k, k + 50))) for k in range(0, 200, 50)) for file in files[:1]]
    blocks = [block for _, block in merged(RADAR, ["a", "b"], [*blocks, iter([("samples", files[1])])])]
    order = np.concatenate([block["true"] for block in blocks])
    assert sorted(order) == sorted(np.concatenate(times)) and (np.maximum.accumulate(order) - order).max() < 2
    assert sum(len(block["true"]) for block in blocks if block["feed_number"] == 2) == len(times[1])


def test_one_source_reads_several_feeds(processes, tmp_path):
    ports, endpoint = [free_port(), free_port()], free_endpoint()
    urls = [f"udp://127.0.0.1:{port}" for port in ports]
    first, second, third = plots(3)
    with running_sources(processes, tmp_path) as sources:
        source = processes.start("source", "radar", *urls, "--publish", endpoint)
        source.expect("ready")
        heard = sources.listen(endpoint, "address")
        send_datagrams(ports[1], first)
        heard.expect(0, 1)
        send_datagrams(ports[0], second[:-9], third)
        heard.expect(("gap", None), 4, 5)
        assert [body["feed_number"] for body in heard.bodies if "address" in body] == [2, 1]
        assert source.stop() == 0
    with pytest.raises(InputError, match="sockets or serial ports"):
        Source.checked("radar", urls[0], {}, ["file://plots.ast"])


def test_the_example_configuration():
    source, *_ = pipeline.load(ROOT / "deploy" / "examples" / "radar-fusion.toml")
    assert source.command()[-3:] == [f"udp://127.0.0.1:{port}" for port in (5001, 5002, 5003)]


def test_the_display_shows_sensors_and_who_holds_a_track(stage):  # noqa: F811
    node, tab = stage
    picture = run(small_scene()[0], fuse=True).of("picture")[-1]
    node.send("radar/lab/picture", picture)
    tab.choose("radar/lab")
    tab.shows(".sensors", "Azimuth")
    assert sorted(tab.page.locator(".sensors tbody th").all_inner_texts()) == ["1", "2"]
    tab.page.locator(".rows .row").first.click()
    tab.shows(".details", ", ".join(picture["sensors"]["name"]))
