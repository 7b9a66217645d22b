"""Layered settings."""

import pytest

from peerd.base.address import Address
from peerd.base.errors import InvalidInput
from peerd.base.program.settings import load_settings, stray_variables
from peerd.cli.run import run
from peerd.node.settings import Settings


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path):
    (config := tmp_path / "peerd.toml").write_text(
        'scheme = "sum"\nnetwork = "file"\npreset = "lan"\ncluster = "x"'
    )
    environ = {
        "PEERD_SCHEME": "dfr",
        "PEERD_NETWORK": "variable",
        "PEERD_JOIN": "a:1, [::1]:2",
        "PEERD_PRESET": "",
        "PEERD_CLUSTER": " , ",
    }
    settings = load_settings(Settings, {"scheme": "graded", "join": ()}, config, environ)
    assert (settings.scheme, settings.network, settings.preset) == ("graded", "variable", "lan")
    assert settings.join == [Address("a", 1), Address("::1", 2)] and settings.cluster == ["x"]


def test_a_switch_has_two_names_and_may_be_left_unsaid(tmp_path):
    def shown(*words, environ=(), config=None):
        return load_settings(Settings, run.make_context("run", [*words]).params, config, dict(environ))

    (config := tmp_path / "peerd.toml").write_text("hide_folders = true")
    assert shown().show_folders is None
    assert shown("--hide-folders").show_folders is shown(config=config).show_folders is False
    assert shown("--show-folders", config=config).show_folders is True
    assert shown(environ={"PEERD_HIDE_FOLDERS": "no"}, config=config).show_folders is True
    with pytest.raises(InvalidInput, match="not both"):
        shown(environ={"PEERD_HIDE_FOLDERS": "1", "PEERD_SHOW_FOLDERS": "1"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_is_read_as_editors_save_it_and_paths_start_beside_it(tmp_path, encoding):
    (config := tmp_path / "peerd.toml").write_bytes(
        'share = "müsik"\r\nupload-limit = "2MB"\r\n'.encode(encoding)
    )
    settings = load_settings(Settings, {}, config, {})
    assert (settings.share, settings.upload_limit) == ([tmp_path / "müsik"], 2_000_000)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('shares = ["x"]', "unknown setting 'shares'.*did you mean share"),
        ('network_secret = "x"', "did you mean network_secret_file"),
        ("damping = 2", "damping in .*less than or equal to 1"),
        ("listen = 7400", "listen in .*not HOST:PORT"),
        ("share = [", "not valid TOML"),
    ],
)
def test_a_fault_in_the_file_is_named(tmp_path, text, cause):
    (config := tmp_path / "peerd.toml").write_text(text)
    with pytest.raises(InvalidInput, match=cause):
        load_settings(Settings, {}, config, {})


def test_a_misspelt_variable_is_an_error_and_another_programs_is_not():
    assert stray_variables(Settings, {"PEERD_TOKEN": "x", "PEERD_SHARE": "x", "PATH": "x"}) == ["PEERD_TOKEN"]
    for name in ("PEERD_SHARES", "PEERD_SECRET"):
        with pytest.raises(InvalidInput, match=f"{name}.*did you mean"):
            stray_variables(Settings, {name: "x"})
