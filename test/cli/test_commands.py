import gzip
import io
import os
import pty
import re
import signal
import subprocess
import zipfile

import pytest

from support import COMMAND, all_points, cli, eventually, json_lines, read_bag
from support.livox_bytes import DATE, MS, device, drive, lvx2

LOG = lvx2(drive(0.5))


def archive(name):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as zipped:
        zipped.writestr(name, LOG)
    return file.getvalue()


def test_convert_names_the_bag_after_the_input_and_goes_by_content(saved, tmp_path):
    result = cli("convert", saved(LOG, "logs/drive.las"), cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert "/livox/lidar" in result.stdout
    assert "2023-11-14T22:13:20Z (from the sensor clock)" in result.stdout
    assert len(read_bag(tmp_path / "drive")["/livox/lidar"]) == 5


def test_json_is_one_object_for_each_input_and_nothing_else(saved, tmp_path):
    inputs = [saved(LOG), saved(lvx2(drive(0.5, DATE + 1000 * MS)))]
    result = cli("convert", *inputs, "--merge", "--json", "--start", "0.2", cwd=tmp_path)
    first, second = json_lines(result)
    assert (first["input"], first["output"], first["status"]) == (
        str(inputs[0]),
        "merged",
        "converted",
    )
    assert (first["start_ns"], second["end_ns"]) == (DATE + 200 * MS, DATE + 1400 * MS)
    assert len(read_bag(tmp_path / "merged")["/livox/lidar"]) == 8


def test_info_foretells_the_topics_of_convert(sample, tmp_path):
    (told,) = json_lines(cli("info", sample("lvx", 0.2), "--json"))
    (done,) = json_lines(cli("convert", sample("lvx", 0.2), "--json", cwd=tmp_path))
    assert [topic["name"] for topic in told["topics"]] == [
        "/livox/imu",
        "/livox/lidar",
        "/tf_static",
    ]
    assert told["topics"] == done["topics"]
    assert told["devices"][0]["model"] == "Horizon"


def test_a_cut_file_exits_with_3_and_keeps_what_is_readable(saved, tmp_path):
    path = saved(LOG[:-100])
    result = cli("convert", path, "-o", tmp_path / "bag")
    assert result.returncode == cli("info", path).returncode == 3
    assert f"1271 bytes at offset {len(LOG) - 1371}: the file is cut short" in result.stderr
    assert len(all_points(read_bag(tmp_path / "bag")["/livox/lidar"])) == 49 * 96


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (b"", [], "is empty"),
        (b"hello", [], "no format that bagbridge reads"),
        (gzip.compress(b"hello"), [], "no format that bagbridge reads"),
        (b"7z\xbc\xaf'\x1c", [], "7-Zip archive. Unpack it first"),
        (b"PK\5\6" + bytes(18), [], "zip archive with nothing in it"),
        (archive("IMAGE100.LXFML"), [], "LEGO"),
        (b"#ROSBAG V1.2\n", [], "ROS 1 bag"),
        (None, [], "No such file"),
        (LOG, ["--start", "5"], "Lower --start"),
        (LOG, ["--topics", "/lidar"], "It has /livox/lidar"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_nothing_usable_is_one_line_and_no_bag(saved, tmp_path, content, flags, cause):
    path = tmp_path / "missing" if content is None else saved(content)
    result = cli("convert", path, "-o", tmp_path / "out/bag", *flags)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, result.stdout) == (1, "")
    assert line.startswith(f"error: {path}: ")
    assert cause in line
    assert not any(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("flags", "hint"),
    [
        (["--layout", "velodine"], "Did you mean 'velodyne'"),
        (["--storag", "mcap"], "--storage"),
        (["--storage", "sqlite3", "--compress", "zstd"], "Only MCAP"),
        (["--time", "yesterday"], "Unix seconds"),
        (["--duration", "0"], "seconds from"),
        (["--namespace", "1st"], "no digit first"),
    ],
)
def test_wrong_usage_exits_with_2(saved, tmp_path, flags, hint):
    result = cli("convert", saved(LOG), *flags, cwd=tmp_path)
    assert (result.returncode, hint in result.stderr) == (2, True)


def test_text_from_a_file_cannot_reach_the_terminal(saved):
    path = saved(lvx2(drive(0.1), [device(serial=b"[bold]x:smile:")]), "a\x1b[2J\n.lvx2")
    result = cli("info", path)
    assert "\x1b" not in result.stdout
    assert "a\\x1b[2J\\n.lvx2" in result.stdout
    assert "[bold]x:smile:" in result.stdout


def test_progress_shows_on_a_terminal_and_stays_out_of_the_json(saved, tmp_path):
    ours, theirs = pty.openpty()
    result = subprocess.run(
        [*COMMAND, "convert", saved(LOG), "--json"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=theirs,
        env={**os.environ, "TERM": "xterm"},
        text=True,
        check=True,
    )
    os.close(theirs)
    assert b"100%" in os.read(ours, 65536)
    os.close(ours)
    assert len(json_lines(result)) == 1


def test_the_summary_has_words_for_keys(saved):
    shown = cli("info", saved(LOG)).stdout
    assert "Time synchronisation" in shown
    assert "time_types" not in shown


def test_a_map_comes_with_the_command_that_plays_it_whole(sample, tmp_path):
    shown = cli("convert", sample("las", 0.2), "-o", "a map", cwd=tmp_path).stdout
    assert "ros2 bag play 'a map' --delay 4 --wait-for-all-acked 0" in shown


def test_a_current_folder_with_other_files_gets_the_bag_inside_it(saved, tmp_path):
    assert cli("convert", saved(LOG, "drive.lvx2"), "-o", ".", cwd=tmp_path).returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["drive", "drive.lvx2"]


def test_converting_loads_only_what_it_needs(saved, tmp_path):
    profiling = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    lines = cli("convert", saved(LOG), cwd=tmp_path, env=profiling).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    watched = {"numpy", "rich", "rosbags.rosbag2", "sqlite3", "tarfile"}
    assert loaded & watched == {"numpy"}


def test_help_has_a_heading_for_each_format():
    sections = dict(
        re.findall(
            r"^(\w+) options:\n(.*?)\n\n",
            cli("convert", "--help").stdout + "\n",
            re.MULTILINE | re.DOTALL,
        )
    )
    assert ("--period" in sections["Livox"], "--las-mode" in sections["LAS"]) == (True, True)
    assert {"Bag", "Time", "Velodyne", "Koblenz", "LXF", "ibeo"} <= sections.keys()


def test_an_interrupted_sample_leaves_no_file(tmp_path):
    command = [*COMMAND, "sample", "lvx2", tmp_path / "street.lvx2", "--duration", "600"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: any(tmp_path.iterdir()), "the unfinished file")
        finally:
            process.send_signal(signal.SIGTERM)
    assert (process.returncode, list(tmp_path.iterdir())) == (130, [])


def test_a_sample_is_seeded_and_replaces_nothing_unasked(tmp_path):
    arguments = ("sample", "lvx2", tmp_path / "street.lvx2", "--duration", "0.2")
    assert cli(*arguments).returncode == 0
    first = (tmp_path / "street.lvx2").read_bytes()
    assert "--overwrite" in cli(*arguments).stderr
    assert cli(*arguments, "--overwrite").returncode == 0
    assert (tmp_path / "street.lvx2").read_bytes() == first
    assert len(list(tmp_path.iterdir())) == 1


def test_a_flag_for_each_sensor_may_be_repeated(sample):
    models = "--model", "192.168.1.43=HDL-64E-S3", "--model", "192.168.1.44=VLP-16"
    (summary,) = json_lines(cli("info", sample("pcap", 0.4), "--json", *models))
    assert "HDL-64E-S3" in [each["model"] for each in summary["devices"]]
    assert any("192_168_1_44" in line or "192.168.1.44" in line for line in summary["warnings"])
