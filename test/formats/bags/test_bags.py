from functools import partial

import numpy as np
import pytest
from mcap.writer import IndexType, Writer

import bagbridge
from bagbridge.formats.file import InputFile
from support import cli, json_lines, metadata, points, stamp_ns, transforms, xyz
from support import cloud_bytes as wire
from support.bag_bytes import NOTE, SCAN, Row, write_folder, write_mcap, write_ros1, write_sqlite
from support.cloud_bytes import CLOUD, CUSTOM, SECOND, T0, TF, UPRIGHT, XYZ, Wire

TENTH = SECOND // 10
LATENCY = 103_456_789  # a recorder stores a scan some time after its stamp
HESAI = np.dtype([*XYZ, ("intensity", "<f4"), ("timestamp", "<f8"), ("ring", "<u2")])
LIVOX_ROWS = [(0, 1, 2, 3, 40, 16, 0), (5000, 0, 0, 0, 0, 0, 1), (99_000_000, 4, 5, 6, 70, 1, 3)]


def note(time_ns, text, kind="<", frame="lidar"):
    return Wire(kind).header(time_ns, frame).text(text).bytes()


def robot(kind="<", count=20, slash=""):
    """An organised cloud, a type of the robot's own, and /tf_static from two nodes."""
    rows = []
    for step in range(count):
        time_ns = T0 + step * TENTH
        scan = wire.records(HESAI, x=[step + 1, np.nan, 3, 4], ring=[0, 0, 1, 1])
        scan["timestamp"] = time_ns / SECOND + np.array([0, 0.05, 0, 0.05])
        cloud = wire.cloud(scan, time_ns, slash + "lidar", height=2, row_padding=3, wire=kind)
        pose = wire.tf(time_ns, (slash + "odom", "base_link", (step, 0, 0), UPRIGHT), wire=kind)
        rows += [
            Row("/points", CLOUD, time_ns + LATENCY, cloud),
            Row("/note", NOTE, time_ns + LATENCY, note(time_ns, f"{step}", kind)),
            Row("/tf", TF, time_ns + LATENCY + 1, pose),
        ]
    for late, child in enumerate(("lidar", "camera"), 2):
        mount = wire.tf(5, ("base_link", slash + child, (0, 0, late), UPRIGHT), wire=kind)
        rows.append(Row("/tf_static", TF, T0 + LATENCY + late, mount))
    rows.append(Row("/description", NOTE, T0 + LATENCY + 9, note(0, "a robot", kind)))
    return sorted(rows, key=lambda row: row.time_ns)


def rows_of(source, **options):
    log = bagbridge.open(source, **options)
    rows = [Row(m.topic.name, m.topic.msgtype, m.time_ns, bytes(m.data)) for m in log.messages()]
    return rows, log.summaries()[0]


WRITERS = {
    "mcap": write_mcap,
    "mcap lz4": partial(write_mcap, compression="lz4"),
    "mcap without chunks": partial(write_mcap, use_chunking=False),
    "mcap without indexes": partial(write_mcap, compression="none", index_types=IndexType.NONE),
    "mcap without message indexes": partial(write_mcap, index_types=IndexType.CHUNK),
    "mcap without topics in its summary": partial(write_mcap, repeat_channels=False),
    "db3": write_sqlite,
    "folder": write_folder,
    "folder of db3": partial(write_folder, storage="sqlite3"),
    "packed files": partial(write_folder, storage="sqlite3", compression="file"),
    "packed messages": partial(write_folder, storage="sqlite3", compression="message"),
}
ROS1_WRITERS = {name: partial(write_ros1, compression=name) for name in ("none", "bz2", "lz4")}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_every_message_passes_untouched(write, tmp_path):
    rows, summary = rows_of(write(tmp_path / "a #1?", robot()))
    assert rows == robot()
    assert (summary.format, summary.fixed_frame) == ("bag", "odom")
    assert (summary.warnings, summary.losses) == ([], [])


def test_a_converted_bag_keeps_foreign_types_and_qos(tmp_path, converted):
    topics, summary = converted(write_mcap(tmp_path / "in.mcap", robot(">")))
    assert [each.msg.text for each in topics["/note"]] == [str(step) for step in range(20)]
    assert [each.data for each in topics["/points"]] == [
        row.data for row in robot(">") if row.topic == "/points"
    ]
    listed = [
        each["topic_metadata"] for each in metadata(summary.output)["topics_with_message_count"]
    ]
    qos = {each["name"]: each["offered_qos_profiles"] for each in listed}
    assert "reliability: 2" in qos["/points"]
    assert "durability: 1" in qos["/description"]


@pytest.mark.parametrize("write", ROS1_WRITERS.values(), ids=ROS1_WRITERS)
def test_ros1_becomes_ros2(write, tmp_path, converted):
    livox = Row("/livox/lidar", CUSTOM, T0 + 9 * SECOND, wire.custom(LIVOX_ROWS, wire="ros1"))
    source = write(tmp_path / "old.bag", [*robot("ros1", slash="/"), livox])
    rows, summary = rows_of(source)
    assert rows == [*robot(), livox._replace(data=wire.custom(LIVOX_ROWS))]
    assert (summary.warnings, summary.losses) == ([], [])
    assert converted(source)[0]["/note"][3].msg.text == "3"


@pytest.mark.parametrize("name", ["mcap", "mcap without chunks", "folder of db3", "ros1"])
def test_a_trim_keeps_all_that_is_latched(name, tmp_path, converted):
    write, kind = (write_ros1, "ros1") if name == "ros1" else (WRITERS[name], "<")
    source = write(tmp_path / "in", robot(kind))
    rows, _ = rows_of(source, start=1.25, duration=0.3)
    span = range(T0 + LATENCY + 1_250_000_000, T0 + LATENCY + 1_550_000_000)
    assert rows[2:] == [row for row in robot() if row.time_ns in span]
    assert {row.topic for row in rows[:2]} == {"/tf_static", "/description"}
    log = bagbridge.open(source, start=1.25, topics="/tf_static,/tf")
    assert {each.child_frame_id for each in next(log.records()).value.transforms} == {
        "lidar",
        "camera",
    }


@pytest.mark.parametrize(("write", "kind"), [(write_mcap, "<"), (write_ros1, "ros1")])
def test_a_seek_reads_only_what_the_index_points_to(write, kind, tmp_path, monkeypatch):
    filler = np.random.default_rng(0).bytes(5000).hex()
    rows = [Row("/note", NOTE, T0 + n * SECOND, note(T0, filler, kind)) for n in range(400)]
    source, sizes, read = write(tmp_path / "in", rows), [], InputFile.read

    def counted(file, offset, size):
        sizes.append(len(data := read(file, offset, size)))
        return data

    log = bagbridge.open(source, start=390)
    monkeypatch.setattr(InputFile, "read", counted)
    assert len(list(log.messages())) == 10
    assert sum(size for size in sizes if size < 200_000) < source.stat().st_size / 10


def test_another_start_time_moves_every_stamp(tmp_path, converted):
    livox = Row("/livox/lidar", CUSTOM, T0 + 9 * SECOND, wire.custom(LIVOX_ROWS))
    source = write_mcap(tmp_path / "in.mcap", [*robot(), livox])
    topics, _ = converted(source, time="2030-01-01T00:00:00Z")
    first_ns = 1_893_456_000 * SECOND - LATENCY
    cloud = topics["/points"][2].msg
    assert stamp_ns(cloud) == stamp_ns(topics["/note"][2].msg) == first_ns + 2 * TENTH
    assert stamp_ns(topics["/tf"][2].msg.transforms[0]) == stamp_ns(cloud)
    assert stamp_ns(topics["/description"][0].msg) == 0
    assert topics["/livox/lidar"][0].msg.timebase == first_ns
    second_row = np.frombuffer(bytes(cloud.data), HESAI, 2, cloud.row_step)
    assert second_row["timestamp"] - stamp_ns(cloud) / SECOND == pytest.approx([0, 0.05], abs=1e-6)


def test_a_type_without_a_definition_cannot_be_restamped_and_says_so(tmp_path):
    _, summary = rows_of(write_sqlite(tmp_path / "in.db3", robot()), time="2030-01-01T00:00:00Z")
    assert any("/note keeps its own stamps" in line for line in summary.warnings)


def test_a_frames_file_changes_a_bags_tree(tmp_path, converted, saved):
    frames = saved(b"lidar: {xyz: [1, 2, 3], name: top}")
    topics, summary = converted(write_mcap(tmp_path / "in.mcap", robot()), frames=frames)
    (static,) = topics["/tf_static"]
    assert {child: pose[1] for child, pose in transforms(static).items()} == {
        "top": (1, 2, 3),
        "camera": (0, 0, 3),
    }
    assert {topics[name][0].msg.header.frame_id for name in ("/points", "/note")} == {"top"}
    assert summary.warnings == []


def test_a_bag_with_no_tf_is_seen_from_its_lidar_or_given_a_mount(tmp_path, converted, saved):
    source = write_mcap(tmp_path / "in.mcap", [row for row in robot() if row.topic == "/points"])
    topics, summary = converted(source)
    assert (list(topics), summary.fixed_frame) == (["/points"], "lidar")
    topics, summary = converted(source, frames=saved(b"lidar: {xyz: [1, 2, 3], parent: base_link}"))
    assert transforms(topics["/tf_static"][0])["lidar"][:2] == ("base_link", (1, 2, 3))
    assert (summary.warnings, summary.fixed_frame) == ([], "base_link")


def test_a_bag_merged_with_a_log_has_one_tree(tmp_path, converted, sample):
    topics, _ = converted([write_mcap(tmp_path / "in.mcap", robot()), sample("koblenz", 0.2)])
    assert {"lidar", "camera", "velodyne"} <= set(transforms(topics["/tf_static"][-1]))


def test_custom_msg_and_point_cloud2_convert_both_ways(tmp_path, converted):
    source = write_mcap(tmp_path / "in.mcap", [Row("/l", CUSTOM, T0 + 7, wire.custom(LIVOX_ROWS))])
    topics, summary = converted(source, layout="livox")
    cloud = points(topics["/l"][0].msg)
    assert xyz(cloud).tolist() == [[1, 2, 3], [4, 5, 6]]
    assert cloud[["intensity", "tag", "line"]].tolist() == [(40, 16, 0), (70, 1, 3)]
    back = converted(summary.output, layout="livox-custom")[0]["/l"][0].msg
    assert (back.timebase, back.point_num) == (T0, 2)
    assert [(p.x, p.reflectivity, p.tag, p.line) for p in back.points] == [
        (1, 40, 16, 0),
        (4, 70, 1, 3),
    ]
    assert [p.offset_time for p in back.points] == pytest.approx([0, 99_000_000], abs=256)


def test_a_scan_stamped_at_its_end_starts_at_zero_in_custom_msg(tmp_path, converted):
    cloud = wire.cloud(wire.at([[1, 0, 0], [2, 0, 0]], time=[-0.125, 0]))
    source = write_mcap(tmp_path / "in.mcap", [Row("/p", CLOUD, T0, cloud)])
    message = converted(source, layout="livox-custom")[0]["/p"][0].msg
    assert [stamp_ns(message) + p.offset_time for p in message.points] == [T0 - 125_000_000, T0]


@pytest.mark.parametrize("kind", ["<", "ros1"])
def test_velodyne_packets_gain_their_clouds(kind, tmp_path, converted, sample):
    expected, summary = converted(sample("koblenz", 0.3), packets=True, topics="/velodyne*")
    assert len(rows_of(summary.output)[0]) == summary.messages  # it has its clouds already
    rows = []
    for stored in expected["/velodyne_packets"]:
        out = Wire(kind).header(stored.time_ns + TENTH, "top").put("I", len(stored.msg.packets))
        for packet in stored.msg.packets:
            out.put("I", packet.stamp.sec, packet.stamp.nanosec).raw(bytes(packet.data))
        rows.append(Row("/top/velodyne_packets", SCAN, stored.time_ns + TENTH, out.bytes()))
    topics, _ = converted((write_ros1 if kind == "ros1" else write_mcap)(tmp_path / "in", rows))
    assert len(topics["/top/velodyne_packets"]) == len(rows)
    for made, own in zip(topics["/top/velodyne_points"], expected["/velodyne_points"], strict=True):
        assert (stamp_ns(made.msg), made.msg.header.frame_id) == (stamp_ns(own.msg), "top")
        assert np.abs(xyz(points(made.msg)) - xyz(points(own.msg))).max() < 1e-3


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_our_own_map_comes_back_with_its_place_on_earth(storage, tmp_path, sample):
    bagbridge.convert(sample("las"), tmp_path / "first", storage=storage)
    (file,) = (tmp_path / "first").glob("first_0.*")
    before = metadata(tmp_path / "first")["custom_data"]
    for number, source in enumerate((tmp_path / "first", file)):
        bagbridge.convert(source, tmp_path / f"{number}")
        after = metadata(tmp_path / f"{number}")["custom_data"]
        assert (after["las_origin"], after["source_format"]) == (before["las_origin"], "bag")
        assert rows_of(tmp_path / f"{number}")[0] == rows_of(sample("las"))[0]


def test_topics_that_are_no_ros_messages_are_left_out_and_told(tmp_path):
    with (tmp_path / "in.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start()
        for name, schema, encoding in (("Log", "jsonschema", "json"), (NOTE, "", "cdr")):
            schema_id = writer.register_schema(name, schema, b"")
            channel = writer.register_channel(f"/{encoding}", encoding, schema_id)
            writer.add_message(channel, T0, note(T0, ""), T0)
        writer.finish()
    rows, summary = rows_of(tmp_path / "in.mcap")
    assert [row.topic for row in rows] == ["/cdr"]
    assert "/json is left out" in summary.warnings[0]


def test_the_commands_take_a_folder_as_one_input(tmp_path):
    source = write_folder(tmp_path / "run", robot())
    (summary,) = json_lines(cli("info", source, "--json"))
    assert (summary["format"], summary["messages"]) == ("bag", len(robot()))
    assert cli("preview", source, "-o", tmp_path / "run.png").returncode == 0
    before = sorted(path.name for path in source.iterdir())
    cli("convert", "run", "--overwrite", cwd=tmp_path)
    assert sorted(path.name for path in source.iterdir()) == before


@pytest.mark.parametrize(("write", "text"), [(write_mcap, "a robot"), (write_sqlite, None)])
def test_records_decode_a_foreign_type_if_the_bag_defines_it(write, text, tmp_path):
    log = bagbridge.open(write(tmp_path / "in", robot(count=1)))
    values = {record.topic.name: record.value for record in log.records()}
    assert values["/points"]["ring"].tolist() == [0, 0, 1, 1]
    assert getattr(values["/description"], "text", None) == text


@pytest.mark.parametrize("package", ["livox_ros_driver", "livox_interfaces"])
def test_the_custom_msg_of_earlier_drivers_is_a_cloud_too(package, tmp_path):
    msgtype = f"{package}/msg/CustomMsg"
    source = write_sqlite(tmp_path / "in.db3", [Row("/l", msgtype, T0, wire.custom(LIVOX_ROWS))])
    (message,) = bagbridge.open(source, max_range=5, time_offset=1).messages()
    assert message.topic.msgtype == msgtype
    assert bytes(message.data) == wire.custom(LIVOX_ROWS[:1], T0 + SECOND)
    assert bagbridge.export(source, tmp_path / "map.pcd").points == 2
