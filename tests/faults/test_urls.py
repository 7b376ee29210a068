"""A cluster's URLs, against moto's S3 and a web server on loopback. `make faults` runs these."""

import gzip
import json
import logging
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from helpers import SAMPLES, refused, saved

import lmkit
from lmkit.cluster import parts, urls
from lmkit.cluster import urls as files
from lmkit.corpus.reader import Reader
from lmkit.storage.kinds import HEAD_BYTES

# These libraries leave sockets for the collector to close.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
TRAIN, VALID, TEST = (SAMPLES / f"{split}.txt" for split in ("train", "valid", "test"))


@pytest.fixture(scope="module")
def s3():
    """Yield the file system. Workers that start later find the endpoint in the environment."""
    import fsspec
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        settings = {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"}
        environment = {
            "FSSPEC_S3": json.dumps(settings),
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }
        for name, value in environment.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", settings)
        system = fsspec.filesystem("s3")
        system.mkdir("bucket")
        system.pipe("bucket/text/a.txt", TRAIN.read_bytes())
        system.pipe("bucket/text/b.txt.gz", gzip.compress(TEST.read_bytes()))
        system.pipe("bucket/valid.txt", VALID.read_bytes())
        yield system
        server.stop()


@pytest.fixture(scope="module")
def cluster(s3, tmp_path_factory):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
            silence_logs=logging.CRITICAL,
        ) as workers,
        Client(workers) as client,
    ):
        yield lmkit.Cluster(client)


@pytest.fixture
def web():
    """Serves the training text. The path says how badly."""
    data, requests = TRAIN.read_bytes(), []

    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def answer(self):
            requests.append((self.command, self.path))
            body, wanted = data, self.headers.get("Range")
            if self.path == "/missing":
                self.send_error(404)
                return b""
            if self.path == "/ranges" and wanted:
                first, last = map(int, wanted.removeprefix("bytes=").split("-"))
                body = data[first : last + 1]
            self.send_response(200 if body is data else 206)
            if self.path != "/no-length":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            breaks_off = self.path == "/flaky" and requests.count(("GET", "/flaky")) in (2, 4)
            return body[: len(body) // 2] if breaks_off else body

        do_HEAD = answer

        def do_GET(self):
            try:
                self.wfile.write(self.answer())
            except ConnectionError:  # The client has seen enough.
                return

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def listing(s3):
    s3.invalidate_cache()
    return s3.find("bucket")


@pytest.mark.parametrize(
    ("source", "method", "options"),
    [
        ("s3://bucket/text", "mkn", {"prune": [0, 1]}),
        ("s3://bucket/te?t/*.txt*", "plre", {"rank": 3, "ensemble": 4, "iterations": 2}),
    ],
)
def test_folders_patterns_shards_and_outputs_on_s3(s3, cluster, source, method, options):
    before = {*listing(s3), "bucket/model.lm"}
    cluster.train(source, "s3://bucket/model.lm", method, valid="s3://bucket/valid.txt", **options)
    assert set(listing(s3)) == before
    assert s3.cat("bucket/model.lm") == saved(lmkit.train([TRAIN, TEST], method, valid=VALID, **options))


def test_the_parts_of_an_upload_grow(s3, monkeypatch):
    monkeypatch.setattr(urls, "_EVEN_PARTS", 1)
    monkeypatch.setattr(urls.locate("s3://bucket")[0], "default_block_size", 5 << 20)
    with urls.writing("s3://bucket/large") as output:
        for number in range(40):
            output.write(bytes([number]) * (1 << 20))
    n_parts = int(s3.info("bucket/large", refresh=True)["ETag"].strip('"').rpartition("-")[2])
    assert n_parts < 8
    assert s3.cat("bucket/large") == b"".join(bytes([number]) * (1 << 20) for number in range(40))
    s3.rm("bucket/large")


def test_the_client_reads_only_the_head(s3, monkeypatch):
    original, fetched = type(s3)._call_s3, []

    async def spy(self, method, *args, **settings):
        answer = await original(self, method, *args, **settings)
        if method == "get_object":
            fetched.append(answer["ContentLength"])
        return answer

    monkeypatch.setattr(type(s3), "_call_s3", spy)
    tasks = parts.tasks_of(parts.list_inputs(["simplecache::s3://bucket/text/a.txt"]), 2, Reader())
    assert len(tasks) == 2 and fetched == [HEAD_BYTES]


@pytest.mark.parametrize("prefix", ["", "simplecache::"])
def test_a_failed_run_leaves_the_old_output(s3, cluster, prefix):
    s3.pipe({"bucket/old": b"old", "bucket/bad.gz": gzip.compress(TEST.read_bytes())[:-99]})
    s3.pipe("bucket/small.lm", saved(lmkit.train(VALID)))
    output, before = f"{prefix}s3://bucket/old", listing(s3)
    with pytest.raises(lmkit.DataError, match="cut short"):
        cluster.score("s3://bucket/small.lm", ["s3://bucket/text", "s3://bucket/bad.gz"], output)
    for size in (10, 60 << 20):  # in one request, and in several
        with pytest.raises(KeyboardInterrupt), files.writing(output) as half:
            half.write(bytes(size))
            raise KeyboardInterrupt
    assert listing(s3) == before and s3.cat("bucket/old") == b"old"
    cluster.score("s3://bucket/small.lm", "s3://bucket/text", output)
    lmkit.train(VALID).write_scores([TRAIN, TEST], "expected")
    assert listing(s3) == before and s3.cat("bucket/old") == Path("expected").read_bytes()


@pytest.mark.parametrize(
    ("path", "n_tasks"), [("ranges", 2), ("no-ranges", 1), ("no-length", 1), ("flaky", 1)]
)
def test_any_web_server_will_do(cluster, web, path, n_tasks):
    cluster.count(f"{web}/{path}", "counts", 2)
    assert Path("counts").read_bytes() == saved(lmkit.count(TRAIN, 2))
    assert len(parts.tasks_of(parts.list_inputs([f"{web}/{path}"]), 2, Reader())) == n_tasks


@pytest.mark.parametrize(
    ("source", "output", "code", "words"),
    [
        (TEST, "{web}/model.lm", 2, "a web address can only be read"),
        ("{web}/missing", "model.lm", 1, "missing: cannot read: No such file"),
        ("s3://bucket/none/*", "model.lm", 1, "there are no files"),
        (TEST, "s3://no-bucket/model.lm", 1, "s3://no-bucket/model.lm: cannot write"),
        ("s3://bucket/text", "s3://bucket/text/a.txt", 2, "the output is also an input"),
    ],
)
def test_what_cannot_work_is_refused_before_the_work(s3, web, source, output, code, words):
    source, output = (str(name).format(web=web) for name in (source, output))
    assert words in refused("train-mkn", source, "-o", output, "--cluster", "local", code=code)
    assert os.listdir() == []
