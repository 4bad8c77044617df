from pathlib import Path

import pytest

from safecascade.core import together


def contents(folder):
    return {file.relative_to(folder).as_posix(): file.read_text() for file in folder.rglob("*") if file.is_file()}


def write(folder, text, names, **options):
    with together(folder, **options) as scratch:
        for name in names:
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text)


def test_a_new_set_replaces_the_old_one_and_leaves_other_files(tmp_path):
    write(tmp_path, "old", ["a", "figure", "notes"])
    write(tmp_path, "new", ["a", "inner/b"], outdated=["figure", "absent"])
    assert contents(tmp_path) == {"a": "new", "inner/b": "new", "notes": "old"}


@pytest.mark.parametrize("trouble", [PermissionError(13, "Access is denied"), KeyboardInterrupt()])
@pytest.mark.parametrize("locked", ["a", "c", "d"])
def test_a_file_that_cannot_be_replaced_leaves_the_whole_old_set(tmp_path, monkeypatch, locked, trouble):
    write(tmp_path, "old", ["a", "c", "d", "figure"])
    before, replace = contents(tmp_path), Path.replace

    def refusing(self, target):
        if target == tmp_path / locked and self.read_text() == "new":
            raise trouble
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refusing)
    with pytest.raises(type(trouble)):
        write(tmp_path, "new", ["a", "b", "c", "d"], outdated=["figure"])
    assert contents(tmp_path) == before
