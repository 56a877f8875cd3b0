"""A source of configs for Hydra: a user's folder, read as bcibench reads YAML."""

from pathlib import Path

from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf


class _UserFolder(ConfigSource):
    @staticmethod
    def scheme() -> str:
        return "bcibench"

    def load_config(self, config_path: str) -> ConfigResult:
        from bcibench.config.yaml_files import read_yaml

        content, package = read_yaml(self._file(config_path))
        where = f"{self.scheme()}://{self.path}"
        return ConfigResult(self.provider, where, OmegaConf.create(content), {"package": package})

    def _file(self, config_path: str) -> Path:
        return Path(self.path, f"{config_path.removesuffix('.yaml')}.yaml")

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        folder = Path(self.path, config_path)
        groups = [path.name for path in folder.iterdir() if path.is_dir() and path.name != "__pycache__"]
        configs = [path.stem for path in folder.glob("*.yaml")]
        wanted = {ObjectType.GROUP: groups, ObjectType.CONFIG: configs, None: groups + configs}
        return sorted(set(wanted.get(results_filter, [])))
