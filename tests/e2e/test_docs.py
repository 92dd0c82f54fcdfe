"""Every code block, link, path and flag in the README and in docs/.

A block is run, on Fashion-MNIST and stand-in files and at a small size. Where that would build or
install something, it is matched to the example or the script that does so.
"""

import contextlib
import functools
import http.server
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
import threading
import types
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import torch
from conftest import CLASSIFIER, FASHION, ROOT, Command, reference
from PIL import Image
from serving import certificate, servers

PAGES = [
    str(page.relative_to(ROOT)) for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
]
# tests/e2e/current runs its blocks, with a real model.
TUTORIAL = "docs/tutorial.md"
FENCE = re.compile(r"^ *(```+|~~~+)([^\n]*)\n(.*?)^ *\1 *$", re.M | re.S)

# The model server that the docs take the reader to have.
UPSTREAM = "http://127.0.0.1:9000/v2/models/m"

# The last use of a flag stands.
SMALL = {
    "audit": "--images 2 --queries 3 --minutes 0.05 --jobs 1",
    "fit": "--minutes 0.01 --rounds 12 --jobs 1 --defender fashion-mnist",
    "evaluate": "--images 1 --queries 3 --jobs 1",
    "play": "--images 1 --tables 1 --repeats 1 --rounds 3 --samples 8 --jobs 1",
    "train": "--images 32 --epochs 1 --width 4 --jobs 1",
    "reproduce": "--quick --jobs 1",
    "serve": "--jobs 1 --port 0 --json",
}

# Each command that builds or installs, and the line of a script that runs it.
INSTALL = "tools/scripts/check_install.sh"
RUN_BY_SCRIPTS = {
    "tools/test.sh": (".ci/run", "tools/test.sh"),
    "tools/scripts/lint.sh": (".ci/run", "tools/scripts/lint.sh"),
    "tools/scripts/api_reference.sh": (".ci/run", "tools/scripts/api_reference.sh"),
    "tools/test.sh -L attack": ("tools/test.sh", " attack |", 'build "${label}_tests"'),
    "cmake --build build --target catalog": (
        "tools/docs/CMakeLists.txt",
        "add_custom_target(catalog",
        "r2b2_catalog > ${PROJECT_SOURCE_DIR}/docs/catalog.md",
    ),
    "cmake --build build": ("tools/scripts/setup.sh", 'cmake --build "$root/build" '),
    "cmake --install build --prefix ~/.local": (INSTALL, 'cmake --install "$root/build" --prefix '),
    "cpack --config build/CPackConfig.cmake -B dist": (
        INSTALL,
        'cpack --config "$root/build/CPackConfig.cmake" -B ',
    ),
    "sudo dpkg --install dist/*.deb": (INSTALL, "as_root dpkg --install ./*.deb"),
    "cmake --preset current -DCMAKE_PREFIX_PATH="
    "$(python -c 'import torch; print(torch.utils.cmake_prefix_path)')": (
        INSTALL,
        "-c 'import torch; print(torch.utils.cmake_prefix_path)')",
        "--preset current ",
        '-DCMAKE_PREFIX_PATH="$prefix"',
    ),
    "cmake --build build-current": (INSTALL, 'cmake --build "$root/build-current" '),
    "pip install .[export]": (INSTALL, 'audit_in_python "git+file://$root"'),
    "tools/scripts/build_wheel.sh": (INSTALL, '"$root/tools/scripts/build_wheel.sh" .'),
    "micromamba env create --yes --file environment.yml": (
        "tools/scripts/conda.sh",
        '"$tool" env create --yes ',
        '--file "$root/environment.yml"',
    ),
    "pip install dist/r2b2-*.whl": (
        INSTALL,
        'bin/pip install --quiet "$1"',
        "audit_in_python ./r2b2-*.whl",
    ),
    "examples/slurm/submit.sh 16 results/big evaluate run.yaml": (
        "tests/install/slurm.sh",
        "run=(evaluate ",
        '"$example/submit.sh" 3 sharded "${run[@]}"',
    ),
}


class Block(NamedTuple):
    place: str
    language: str
    text: str


def read(path):
    return (ROOT / path).read_text()


def blocks_in(page):
    text = read(page)
    for fence in FENCE.finditer(text):
        line = text.count("\n", 0, fence.start()) + 1
        yield Block(f"{page}:{line}", fence[2].strip(), textwrap.dedent(fence[3]))


def prose_of(page):
    return FENCE.sub("", read(page))


def commands_in(script):
    lines = script.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def small_network(classes):
    torch.manual_seed(0)
    nn = torch.nn
    layers = nn.Conv2d(3, 8, 8, 8), nn.AdaptiveAvgPool2d(2), nn.Flatten(), nn.Linear(32, classes)
    return nn.Sequential(*layers).eval()


def write_stand_ins(folder, images, labels):
    """The files that the docs take the reader to have."""
    for name in ("m.pt", "resnet20.pt"):
        shutil.copy(CLASSIFIER, folder / name)
    shutil.copy(CLASSIFIER.with_suffix(".onnx"), folder / "m.onnx")
    for name in ("a.png", "cat.png"):
        Image.fromarray(images[0]).save(folder / name)
    for index in range(40):
        (folder / f"photos/{labels[index]}").mkdir(parents=True, exist_ok=True)
        Image.fromarray(images[index]).save(folder / f"photos/{labels[index]}/{index}.png")
    for split in ("train", "test", "validation"):
        (folder / split).symlink_to("photos")
    (folder / "photos.csv").write_text(f"a.png,0\nphotos/{labels[1]}/1.png,1\n")
    # Each is both a payoff table and a picture.
    np.save(folder / "a.npy", images[0] / 255)
    np.save(folder / "b.npy", images[1] / 255)
    (folder / "run.yaml").write_text("dataset: fashion-mnist\nattack: [square, random]\n")


class Reader:
    """Follows blocks in a folder of its own."""

    def __init__(self, folder, mirror):
        self.folder = folder
        self.mirror = mirror
        self.r2b2 = Command(folder)
        self.server = None
        self.addresses = {}
        self.peers = contextlib.ExitStack()

    def follow(self, block):
        checks = {
            "sh": self.shell,
            "yaml": self.settings,
            "python": self.python,
            "cpp": require_cpp_excerpt,
            "cmake": require_cmake_excerpt,
            "mermaid": require_folders_in_diagram,
            "text": lambda output: None,
        }
        assert block.language in checks, f"no check for a block of '{block.language}'"
        checks[block.language](block.text)

    def shell(self, script):
        assert commands_in(script), "the block has no command"
        for words in commands_in(script):
            program, *arguments = words
            assert not {"|", "&", "&&", "||", ";", "<", ">"} & set(words), "no check for operators"
            if words[:2] == ["r2b2", "export"]:
                self.export(arguments[1:])
            elif program == "r2b2" or (program == "tools/run.sh" and arguments):
                self.command(arguments)
            elif program == "tools/run.sh":
                self.demonstration()
            elif program == "curl":
                self.curl(arguments)
            elif program.startswith("tools/bench/"):
                require_benchmark_flags(program, arguments)
            elif program == "tools/scripts/sanitize.sh":
                assert f"\n  {arguments[0]})" in read(program)
            elif program == "tools/scripts/fuzz.sh":
                known = re.search(r"^known=\((.*)\)", read(program), re.M)[1].split()
                assert set(arguments[1:]) <= set(known)
            elif program == INSTALL:
                for way in arguments:
                    assert f"\ncheck_{way.replace('-', '_')}() " in read(INSTALL)
            else:
                require_script_runs(" ".join(words))

    def export(self, arguments):
        """tests/e2e/current exports real models. Here a small one stands in."""
        parser = pytest.importorskip("r2b2._export_command").parser()
        folder = self.folder / parser.parse_args(arguments).out
        folder.mkdir()
        shutil.copy(CLASSIFIER.with_suffix(".onnx"), folder / "model.onnx")

    def demonstration(self):
        script = read("tools/run.sh").replace("\\\n", " ")
        lines = re.findall(r'^"\$r2b2" (.*)', script, re.M)
        assert lines
        for line in lines:
            self.command(shlex.split(line))

    def local(self, word):
        """A word with the data set that is at hand, or with the address of this reader's server."""
        if word == UPSTREAM:
            flags = "--dataset fashion-mnist --defense none --name m"
            upstream = servers.Gateway(self.r2b2.env["R2B2"], self.folder, flags)
            return self.peers.enter_context(upstream).url
        if word.startswith("redis://"):
            if not servers.Redis.installed:
                pytest.skip("Redis is not installed")
            return self.peers.enter_context(servers.Redis(self.folder)).url
        if url := re.fullmatch(r"\w+://([^/]*)(.*)", word):
            assert url[1] in self.addresses, f"the block started no server at {url[1]}"
            return f"http://{self.addresses[url[1]]}{url[2]}"
        return "fashion-mnist" if word in ("mnist", "cifar10") else word

    def command(self, arguments):
        name = arguments[0]
        assert not {"--host", "--mirror"} & set(arguments), "no check for another host"
        words = [*map(self.local, arguments), SMALL.get(name, "")]
        if name == "train" and "--model" in arguments:
            words += ["--minutes 0.01"] if "--steps" not in arguments else ["--steps 2"]
        if words[1:2] == ["purifier"]:
            return  # Its teacher must take photographs, so test_audit.py runs it.
        if "--defender photos" in " ".join(arguments):
            words += ["--defender fashion-mnist"]
        if name == "serve":
            self.serve(words, dict(zip(arguments, arguments[1:], strict=False)))
            return
        if name == "fetch":
            words += ["--mirror", self.mirror]
        output = self.r2b2.run(*words)
        assert output
        for report in re.findall(r"^Report: (.*)", output, re.M):
            assert "</html>" in (self.folder / report).read_text()

    def serve(self, words, flags):
        self.stop_server()
        if "--tls-cert" in flags:
            for file, flag in zip(certificate(self.folder, "made"), ("cert", "key"), strict=True):
                file.rename(self.folder / flags[f"--tls-{flag}"])
        ports = {flag: flags[flag] for flag in flags if flag.endswith("-port")}
        ports = {"--port": 8000, **ports}
        self.server = self.r2b2.start(*words, *(f"{flag} 0" for flag in ports))
        started = self.server.stdout.readline()
        assert started, self.server.stderr.read()
        bound = json.loads(started)
        self.addresses = {
            f"127.0.0.1:{port}": f"127.0.0.1:{bound[flag[2:].replace('-', '_')]}"
            for flag, port in ports.items()
        }

    def stop_server(self):
        if server := self.server:
            self.server = None
            server.terminate()
            log = server.communicate(timeout=60)[1]
            assert server.returncode == 0, log

    def curl(self, arguments):
        assert any(word.startswith("http://") for word in arguments)
        words = ["curl", "--silent", "--fail-with-body", *map(self.local, arguments)]
        done = subprocess.run(words, cwd=self.folder, env=self.r2b2.env, capture_output=True)
        assert done.returncode == 0 and done.stdout, done.stdout

    def settings(self, text):
        start = re.match(r"# (r2b2 \w+ ([\w-]+\.yaml).*)", text)
        assert start, "a YAML block starts with its command, as in: # r2b2 evaluate run.yaml"
        (self.folder / start[2]).write_text(text)
        self.shell(start[1])

    def python(self, code):
        compile(code, "the block", "exec")
        if "torch.export" in code:
            self.in_current_pytorch(code)
            return
        if "import r2b2" in code:
            pytest.importorskip("r2b2._core", reason="the Python package is not built")
        module = small_network(10)
        images = torch.rand(1, 3, 32, 32)
        given = {"module": module, "images": images.numpy(), "labels": module(images).argmax(1)}
        given["loader"] = torch.utils.data.DataLoader(
            list(zip(images, given["labels"], strict=True))
        )
        # The real one would download its weights.
        timm = types.SimpleNamespace(create_model=lambda name, pretrained: small_network(1000))
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(self.folder)
            patch.setitem(sys.modules, "timm", timm)
            exec(code, given)

    def in_current_pytorch(self, code):
        given = "import torch\nmodel = torch.nn.Conv2d(3, 2, 224).eval()\n"
        python = reference("R2B2_CURRENT_PYTHON")
        subprocess.run([python, "-c", given + code], cwd=self.folder, check=True)
        assert list(self.folder.glob("*.pt2"))


def require_script_runs(command):
    assert command in RUN_BY_SCRIPTS, f"no check for the command: {command}"
    script, *parts = RUN_BY_SCRIPTS[command]
    code = re.sub(r"^ *#.*", "", read(script), flags=re.M)
    for part in parts:
        assert part in code, f"{script} no longer runs: {command}"


def require_benchmark_flags(script, arguments):
    """A benchmark installs its peers and takes minutes, so only its flags are checked."""
    assert os.access(ROOT / script, os.X_OK)
    for flag in (word for word in arguments if word.startswith("--")):
        assert f'add_argument("{flag}"' in read(script.replace(".sh", ".py"))


def is_excerpt(text, path):
    wanted, lines = text.splitlines(), read(path).splitlines()
    windows = ("\n".join(lines[first : first + len(wanted)]) for first in range(len(lines)))
    return any(textwrap.dedent(window).splitlines() == wanted for window in windows)


def require_cpp_excerpt(text):
    tested = re.findall(r"add_test\(NAME \S+ COMMAND (\w+)", read("examples/CMakeLists.txt"))
    assert any(is_excerpt(text, f"examples/{name}.cpp") for name in tested), "not from an example"


def require_folders_in_diagram(text):
    folders = re.findall(r'\["(.*?)"]', text)
    assert folders and all((ROOT / folder).is_dir() for folder in folders), "not all are folders"


def require_cmake_excerpt(text):
    assert is_excerpt(text, "examples/project/CMakeLists.txt"), "not from examples/project"
    assert '"$root/examples/project"' in read(INSTALL)


@pytest.fixture(scope="module")
def mirror():
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=FASHION)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def reader(tmp_path, fashion, mirror):
    write_stand_ins(tmp_path, *fashion)
    reader = Reader(tmp_path, mirror)
    with reader.peers:
        yield reader
        reader.stop_server()


@pytest.mark.parametrize(
    "block",
    [block for page in PAGES if page != TUTORIAL for block in blocks_in(page)],
    ids=lambda block: block.place,
)
def test_the_block_works(reader, block):
    # A command may use a model that an earlier block of its page exports.
    for earlier in blocks_in(block.place.split(":")[0]):
        if earlier == block:
            break
        if any(f'.save("{name}"' in earlier.text for name in block.text.split()):
            reader.follow(earlier)
    reader.follow(block)


@pytest.mark.parametrize(
    "language, text, complaint",
    [
        ("", "r2b2 --version", "no check for a block"),
        ("sh", "make install", "no check for the command"),
        ("sh", "r2b2 --version && make", "no check for operators"),
        ("sh", "r2b2 play --game chess", "chess"),
        ("sh", "curl http://127.0.0.1:8000/v2", "started no server"),
        ("yaml", "images: 20", "starts with its command"),
        ("cpp", "r2b2::Defender defender(model);", "not from an example"),
        ("mermaid", 'a["tools/none"] --> b["data"]', "not all are folders"),
        ("cmake", "find_package(R2B2 9)", "not from examples/project"),
    ],
)
def test_a_wrong_or_unknown_block_fails(reader, language, text, complaint):
    with pytest.raises(AssertionError, match=complaint):
        reader.follow(Block("", language, text))


@pytest.mark.parametrize("page", PAGES)
def test_no_code_escapes_the_fences(page):
    assert not re.search(r"```|~~~|<pre|\n\n {4,}\S", prose_of(page))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_and_paths_lead_somewhere(page):
    assert page == "README.md" or f"]({page})" in read("README.md")
    prose = prose_of(page)
    for link in re.findall(r"\]\((?!https?:)([^)]*)\)", prose):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link
    folders = r"\.ci|attack|data|defense|docs|examples|models|tests|tools"
    for path in re.findall(rf"`((?:{folders})/[\w./-]*)", prose):
        assert (ROOT / path).exists(), path


def test_every_flag_in_the_prose_exists(r2b2):
    benchmarks = "".join(script.read_text() for script in (ROOT / "tools/bench").glob("*.py"))
    benchmarks += re.sub(r"\(\s+", "(", read("tools/python/r2b2/_export_command.py"))
    known = set(re.findall(r"--([\w-]+)", r2b2.run("completion bash")))
    known |= set(re.findall(r'add_argument\("--([\w-]+)', benchmarks))
    for page in PAGES:
        code = " ".join(re.findall(r"`([^`]*)`", prose_of(page)))
        assert set(re.findall(r"(?<![\w-])--(?:no-)?([\w-]+)", code)) - known == set(), page


def test_the_catalog_is_what_the_tables_in_the_code_give():
    program = Path(os.environ["R2B2"]).with_name("r2b2_catalog")
    generated = subprocess.run([program], capture_output=True, text=True, check=True).stdout
    assert read("docs/catalog.md") == generated, "run: cmake --build build --target catalog"


def test_each_attack_and_defense_has_a_row_with_its_source(r2b2):
    tables = r2b2.run("evaluate --help-all").split("\nAttacks:\n")[1].split("\nExamples:")[0]
    rows = re.findall(r"^\| `([\w-]+)` \| .+? \| (.*?) \|", read("docs/catalog.md"), re.M)
    assert sorted(name for name, _ in rows) == sorted(re.findall(r"^  ([\w-]+)", tables, re.M))
    assert [name for name, source in rows if not source] == ["none"]
