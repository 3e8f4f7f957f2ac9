"""The built-in studies and papers, which are the files under conf/."""

from pathlib import Path

from simstudy._errors import StudyError, unknown

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the configs inside the package; a checkout has them beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
STUDIES = CONF / "studies"


def studies() -> dict[str, Path]:
    return _files(STUDIES)


def papers() -> dict[str, Path]:
    return _files(CONF / "papers")


def find_study(wanted: str | Path) -> tuple[str, Path]:
    """The name and file of a study. A file of the user's wins over a built-in study."""
    path, built_in = Path(wanted), studies()
    if str(wanted) in built_in and not path.is_file():
        return str(wanted), built_in[str(wanted)]
    for file in (path, Path(f"{path}.yaml"), path / "study.yaml"):
        if file.is_file():
            file = file.resolve()
            # A file called study.yaml is named after its folder, unless that is the working one.
            by_folder = file.stem == "study" and (
                path.is_dir() or file.parent != Path.cwd().resolve()
            )
            return (file.parent.name if by_folder else file.stem), file
    nearby = [*path.parent.glob("*.yaml"), *path.parent.glob("*.yml")]
    if path.suffix.lower() in (".yaml", ".yml", ".r"):
        if nearby:
            raise unknown("study file", str(wanted), nearby)
        raise StudyError(f"there is no file {wanted}")
    raise unknown("study", str(wanted), [*built_in, *nearby])


def _files(folder: Path) -> dict[str, Path]:
    paths = sorted(folder.rglob("*.yaml"))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}
