"""Files that would exhaust the memory are refused, in a process that has little to spare."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ppframe
from ppframe import InputError

CAPPED = """
import json, resource, sys, time
import ppframe, ppframe.io.loading, ppframe.io.tables.reading
ppframe.load(sys.argv[1]), ppframe.create("ecc")  # what is imported does not count
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 400 * 2**20,) * 2)
for path in sys.argv[2:]:
    start = time.process_time()
    try:
        ppframe.Pipeline.from_file(path) if path.endswith(".toml") else ppframe.load(path)
    except ppframe.InputError as error:
        print(json.dumps([str(error), time.process_time() - start]))
"""
CASE = {"run": "2024-01-13", "time": "2024-01-14", "station": "A"}
HEADER, ROW = ",".join(CASE), ",".join(CASE.values())
STEP = '[[step]]\nmethod = "ecc"\n'


def oversized(pa):
    """The name of each file, what it holds, and the limit that it breaks."""
    hours = np.datetime64("2000-01-01T00") + np.arange(2000)
    scattered = "".join(f"{hour},{hour},s{n},{n},1\n" for n, hour in enumerate(hours))
    names = "".join(f"2024-01-13,2024-01-14,{n},1\n" for n in range(20_000))
    case = {name: [cell] for name, cell in CASE.items()}
    million_rows = pa.chunked_array([np.zeros(10**6, np.int8)])
    return {
        "bomb.csv.gz": (gzip.compress(b"1,1\n" * 2**20) * 1000, "200 times its size"),
        "columns.csv": (HEADER + ",m" * 10**6, "the limit is 10,000"),
        "members.csv": (HEADER + ",member,value\n" + "".join(f"{ROW},{n},1\n" for n in range(10_001)), "is 10,000"),
        "empty.csv": (f"{HEADER},member,value\n{scattered}", "250,000,000 values"),
        "name.csv": (f"{HEADER},m1\n{names}{ROW}{'A' * 10**6},1\n", "limit of 200 letters"),
        "rows.parquet": (pa.table({"time": pa.chunked_array(million_rows.chunks * 10)}), "200 times its size"),
        "text.parquet": (pa.table(case | {"remarks": ["a" * 2**24]}), "200 times its size"),
        "shared.parquet": (
            pa.table(
                {name: cells * 10**4 for name, cells in case.items()}
                | {"station": pa.DictionaryArray.from_arrays([0] * 10**4, ["a" * 10**5]), "m1": np.ones(10**4)}
            ),
            "limit of 200 letters",
        ),
        "delta.parquet": (pa.table({"delta": ["a" * 10**4] * 2000}), "limit of 200 letters"),
        "huge.toml": (STEP * 100_000, "limit of 256 KiB"),
        "steps.toml": (STEP * 101, "101 steps; the limit is 100"),
        "arrays.toml": (f"{STEP}a = {'[' * 10**5}", "16 levels"),
        "tables.toml": (f"{STEP}a = {'{a = ' * 20}1{'}' * 20}", "16 levels"),
        "dots.toml": (f"{STEP}a{'.a' * 10**5} = 1", "16 levels"),
        "quoted.toml": (STEP + "[a" + ". 'a' " * 40_000 + "]", "16 levels"),
    }


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="the cap on memory needs Linux")
def test_what_is_too_large_is_refused_quickly_and_in_little_memory(tmp_path):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    files = oversized(pa)
    for name, (content, _) in files.items():
        if isinstance(content, pa.Table):
            delta = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"} if "delta" in name else {}
            pq.write_table(content, tmp_path / name, compression="zstd", store_schema=False, **delta)
        else:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    pq.write_table(pa.table({name: [cell] for name, cell in CASE.items()} | {"m1": [1]}), tmp_path / "small.parquet")
    with (tmp_path / "large.csv").open("wb") as sparse:
        sparse.truncate(2**31 + 1)
    files["large.csv"] = None, "limit of 2 GiB"

    command = [sys.executable, "-c", CAPPED, "small.parquet", *files]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    for (name, (_, limit)), line in zip(files.items(), done.stdout.splitlines(), strict=True):
        message, seconds = json.loads(line)
        assert (message.startswith(name), limit in message, seconds < 5) == (True, True, True), line


def test_a_large_ensemble_is_within_the_limits(tmp_path):
    members = range(1000)
    (tmp_path / "t.csv").write_text(f"{HEADER},{','.join(f'm{n}' for n in members)}\n{ROW},{str(list(members))[1:-1]}")
    assert ppframe.load(tmp_path / "t.csv").data.ravel().tolist() == list(members)


def test_a_chain_of_the_most_steps_is_read_and_a_giant_number_is_not(tmp_path):
    (tmp_path / "c.toml").write_text(STEP * 100)
    assert len(ppframe.Pipeline.from_file(tmp_path / "c.toml").steps) == 100
    (tmp_path / "c.toml").write_text(f"{STEP}seed = {'9' * 5000}")
    with pytest.raises(InputError, match="not valid TOML"):
        ppframe.Pipeline.from_file(tmp_path / "c.toml")
