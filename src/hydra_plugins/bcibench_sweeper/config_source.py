"""A Hydra plugin that reads the YAML files in a user's `--config-dir` folder with bcibench's own reader.

Hydra's reader would take the class label `no` for false, and fail on tabs and Windows paths. So
bcibench gives Hydra each such folder as `bcibench://FOLDER`, and Hydra hands every address with that scheme
to the class below. Nothing imports the class: Hydra finds it by scanning the namespace `hydra_plugins`.
"""

from pathlib import Path

from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf


class _UserFolder(ConfigSource):
    """One folder of YAML files, at `self.path`. Its public methods are Hydra's `ConfigSource` interface.

    Each `config_path` is relative to the folder. It names a "group", which is a subfolder such as "model",
    or a "config", which is a file such as "model/my_net", with or without its suffix.
    """

    @staticmethod
    def scheme() -> str:
        return "bcibench"

    def load_config(self, config_path: str) -> ConfigResult:
        """Read one file. Its `# @package` line, if any, tells Hydra where in the config its keys go."""
        # Every Hydra application imports this module, so bcibench is imported only when it is needed.
        from bcibench.config.yaml_files import read_yaml

        content, package = read_yaml(self._yaml_file(config_path))
        folder_address = f"{self.scheme()}://{self.path}"
        return ConfigResult(self.provider, folder_address, OmegaConf.create(content), {"package": package})

    def _yaml_file(self, config_path: str) -> Path:
        return Path(self.path, f"{config_path.removesuffix('.yaml')}.yaml")

    def available(self) -> bool:
        """Whether the folder exists."""
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._yaml_file(config_path).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        """List the names in a group: subfolders or YAML files as `results_filter` says, or else both."""
        folder = Path(self.path, config_path)
        groups = [path.name for path in folder.iterdir() if path.is_dir() and path.name != "__pycache__"]
        configs = [path.stem for path in folder.glob("*.yaml")]
        names_by_filter = {ObjectType.GROUP: groups, ObjectType.CONFIG: configs, None: groups + configs}
        return sorted(set(names_by_filter.get(results_filter, [])))
