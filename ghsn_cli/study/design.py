"""What a study crosses, and the cells that result."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ghsn_cli.model.image import Image
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import SPACE_AXES
from ghsn_cli.report.scores import Scores
from ghsn_cli.simulation.blur import BlurredImage, simulate_blur
from ghsn_cli.simulation.simulate import Simulation, simulate

# By an image's shape, the arguments of `simulate` that sample it: a mask, a trajectory or a PSF.
Sampling = dict[tuple[int, ...], dict[str, Any]]
Simulated = Simulation | BlurredImage


class Case(NamedTuple):
    """One scan, which every method reconstructs. Images and masks go by their labels."""

    image: str
    mask: str
    noise: float


class Recipe(NamedTuple):
    """A method as a study runs it."""

    request: Request  # with None for a weight that is `auto` or `best`
    best: tuple[str, ...] = ()  # the weights to tune against the true image


@dataclass(frozen=True)
class Cell:
    """All that one result depends on, but for the code."""

    simulation: Simulated
    recipe: Recipe
    score_at: tuple[int, ...] = ()  # iteration counts, rising; empty: only the end is scored
    peak: float | None = None
    foreground: bool = False


class Outcome(NamedTuple):
    scores: list[Scores]  # one for each count of `score_at`, or one for the end
    alpha_f: float | None
    alpha_s: float | None
    iterations: int
    converged: bool
    on_edge: bool = False
    trials: int = 0  # solves spent on the best weights


class FigurePlan(NamedTuple):
    case: Case
    zoom: tuple[int, int, int]  # top row, left column and side, in pixels
    line_methods: list[str]
    published_iterations: int


@dataclass(frozen=True)
class Study:
    name: str
    files: list[str]  # that it reads
    output_dir: str | None
    images: dict[str, NDArray[Any]]  # ([z,] y, x)
    masks: dict[str, Sampling]
    noise_levels: list[float]
    recipes: dict[str, Recipe]
    seed: int
    score_at: tuple[int, ...]
    peak: float | None
    foreground: bool
    tables: bool
    figures: FigurePlan | None

    def simulate(self, case: Case) -> Simulated:
        image = self.images[case.image]
        sampling, axes = self.masks[case.mask][image.shape], SPACE_AXES[-image.ndim :]
        if "psf" in sampling:
            return simulate_blur(Image(image, axes), noise=case.noise, seed=self.seed, **sampling)
        return simulate(image, noise=case.noise, seed=self.seed, axes=axes, **sampling)

    def cells(self, case: Case) -> dict[str, Cell]:
        """By the method's label. They share one scan."""
        simulation = self.simulate(case)
        return {
            label: Cell(simulation, recipe, self.score_at, self.peak, self.foreground)
            for label, recipe in self.recipes.items()
        }
