import functools
import hashlib
import http.server
import shutil
import threading

import pytest

from robssm import datasets
from robssm.errors import InputError, SetupError
from robssm.readers import read_stock

CATCH = '"Made up"\t\n1\t2\t\n2013\t2017\n3\t5\n1\n' + "".join(f"{k}0.5 {k}1 {k}2\n" for k in range(1, 6))
SURVEYS = (
    "##  COD Fleet01:  other   age  1 - 2  timing: 0 0.25 \r\n1 7 8  #1990\r\n"
    "##  POK Fleet01:   Made up 3-4   age  3 - 4  timing: 0.5 0.75 \r\n"
    "1e-05  1.5  2.5    #2015\r\n1e-05  3.5  4.5    #2016\r\n"
    "#####\r\n1 181 797   # 1997 \r\n"
)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A server on loopback that stands in for the pinned addresses, and the folder that it serves."""
    folder = tmp_path / "served"
    folder.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    server = http.server.HTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    for name, source in datasets._SOURCES.items():
        url = f"http://127.0.0.1:{server.server_port}/{name}"
        monkeypatch.setitem(datasets._SOURCES, name, source._replace(url=url))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("ROBSSM_CACHE", str(tmp_path / "cache"))
    yield server, folder
    stop(server)


@pytest.fixture
def made_up(served, monkeypatch):
    for name, text in (("cn.dat", CATCH), ("fleet_catch.in", SURVEYS)):
        (served[1] / name).write_bytes(text.encode())
        pinned = datasets._SOURCES[name]._replace(sha256=hashlib.sha256(text.encode()).hexdigest())
        monkeypatch.setitem(datasets._SOURCES, name, pinned)
    return served


def stop(server):
    server.shutdown()
    server.server_close()


def test_the_pinned_files_assemble_to_the_papers_stock(served, reference_data):
    assembled = reference_data / "pollock"
    shutil.copytree(assembled / "upstream", served[1], dirs_exist_ok=True)
    expected = read_stock(assembled).to_dict()
    for folder in (None, assembled, assembled / "upstream"):
        assert datasets.pollock(folder).to_dict() == expected


def test_a_download_is_assembled_and_then_kept_for_use_offline(made_up):
    stock = datasets.pollock()
    assert stock.catch.values[3].to_dict() == {2013: 10.5, 2014: 20.5, 2015: 30.5}
    (survey,) = stock.surveys
    assert (survey.name, survey.timing) == ("Made up 3-4", 0.625)
    assert survey.values.to_dict() == {3: {2015: 1.5, 2016: 3.5}, 4: {2015: 2.5, 2016: 4.5}}
    assert stock.natural_mortality.loc[2016, 5] == 0.2
    stop(made_up[0])
    assert datasets.pollock().to_dict() == stock.to_dict()


def test_a_damaged_cache_is_downloaded_again(made_up, tmp_path):
    expected = datasets.pollock().to_dict()
    next((tmp_path / "cache").rglob("cn.dat")).write_text(CATCH.replace("10.5", "99"))
    assert datasets.pollock().to_dict() == expected


def test_a_changed_file_is_refused_and_not_kept(made_up, tmp_path):
    (made_up[1] / "cn.dat").write_text(CATCH.replace("10.5", "99"))
    with pytest.raises(SetupError, match="cn.dat does not have the pinned SHA-256"):
        datasets.pollock()
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    with pytest.raises(InputError, match="cn.dat: this is not an unchanged copy"):
        datasets.pollock(made_up[1])


@pytest.mark.parametrize("is_offline", [True, False])
def test_a_failed_download_says_how_to_use_a_copy(served, is_offline):
    if is_offline:
        stop(served[0])
    with pytest.raises(SetupError, match="could not be downloaded.*DATA=folder"):
        datasets.pollock()


def test_a_folder_without_the_files_is_bad_input(made_up, tmp_path):
    (made_up[1] / "cn.dat").unlink()
    with pytest.raises(InputError, match="cn.dat: there is no such file"):
        datasets.pollock(made_up[1])
    with pytest.raises(InputError, match="nowhere"):
        datasets.pollock(tmp_path / "nowhere")
