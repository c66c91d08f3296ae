import pytest

HEADER = "Small stock\n1 2\n2001 2004\n1 3\n"
FILES = {
    "cn.dat": HEADER + "1\n10 20.5 30\n11 0 31\n12 22 NA\n13 23 33\n",
    "nm.dat": "Small stock\n1 5\n2001 2005\n1 3\n3\n0.2\n",
    "cw.dat": HEADER + "2\n0.5 1.5 2.5\n",
    "survey.dat": (
        "Small stock\n102\n"
        "Trawl Øst\n2002 2005\n1 1 0.25 0.75\n1 2\n2 10 4\n2 12 -1\n1 7 3\n1 8 2.5\n"
        "Acoustic\n2004 2005\n1 1 0 0\n-1 -1\n1 100\n1 120\n"
    ),
    "model.cfg": (
        "# Saved by hand\n$minAge\n1\n$maxAge\n3\n$maxAgePlusGroup\n1 0 0\n"
        "$keyLogFsta\n0 1 2\n-1 -1 -1\n-1 -1 -1\n$corFlag\n# AR(1) is 2\n1\n"
        "$keyLogFpar\n-1 -1 -1\n0 1 -1\n2 -1 -1\n$keyVarObs\n0 0 0\n1 1 -1\n2 -1 -1\n"
        '$obsCorStruct | Possible values are: "ID" "AR" "US"\n"ID" "AR" "ID"\n'
        "$keyCorObs\nNA NA\n0 -1\n-1 -1\n$noScaledYears\n2\n$keyScaledYears\n2002 2004\n"
        "$keyParScaledYA\n1 1 1\n0 0 0\n$fbarRange\n2 3\n$keyBiomassTreat\n-1 -1 5\n$fracMixF\n0.05\n"
        "$keyXtraSd\n1 2004 1 0\n2 2002 2 1\n3 2004 -1 2\n"
    ),
}


@pytest.fixture(scope="session")
def small_files():
    return dict(FILES)


@pytest.fixture(scope="session")
def write_stock(tmp_path_factory):
    """Write the small stock to a new folder. A change is text, bytes, or None to leave a file out."""

    def write(changes=None):
        folder = tmp_path_factory.mktemp("stock", numbered=True) / "small"
        for name, content in (FILES | (changes or {})).items():
            if content is not None:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder

    return write
