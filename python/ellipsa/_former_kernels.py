"""The kernels of format 1, which the Dask graphs in pickles of lazy values still call.

They took their arrays and options by position. Each is run by the kernel that does its work now.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._kernel import Kernel, Parameter
from ._options import Settings
from ._types import Shape

_MOST_OPTIONS = 8  # the length of the list that a compiled kernel takes


class _Change(NamedTuple):
    """The present names of a kernel's former arguments, in their former order.

    A list that is left out has not changed. `_` is no longer needed, and `a+b` serves as both. An
    option `a?` said whether the input `a` was given, and `a=1` is new and has that value.
    """

    inputs: str | None = None
    options: str | None = None
    outputs: str | None = None
    kernel: str | None = None
    #: Inputs that are now required, and that the former call has no use for.
    unread: str = ""


def _of(owner: str, names: str) -> str:
    return "".join(f" {owner}.{name} " for name in names.split())


_THICK, _LAW = "center factor inner outer", "center factor turn a b"
_FORM, _MONITOR = "weights df nc normal_sd offset", "threshold dof min_variance max_variance"
_OBSERVED = (
    _of("observer.model", "noise_center noise_radius noise_factor terms term_radii B B_radius")
    + _of("observer", "model.A model.A_radius observation noise_bound")
    + "z u state.lower state.upper"
)
_BOUNDS = _of("steps", "lower upper consistent")
_MAP = _Change(_of("thick", _THICK) + "matrix matrix_radius base", "_ method base?")
_PAIR = _Change(
    options="Hx? Hy? x.cov_factor? y.cov_factor? x.bound_factor? y.bound_factor? cross_cov?"
)

_CHANGES = {
    "copy_length": _Change(options="rule=0", kernel="copy_number"),
    "extended_period": _Change(options="rule=1", kernel="copy_number"),
    "extended_alpha": _Change(options="rule=2", kernel="copy_number"),
    "factor_shape": _Change(kernel="copy_semidefinite"),
    "outer_sum": _Change(options="_ criterion"),
    "fogel_huang": _Change(options="_ tighten"),
    "cut": _Change(options="_ lower? upper?"),
    "gchi2": _Change("x " + _FORM),
    "gchi2_quantile": _Change("q " + _FORM),
    "missed_detection_bound": _Change("magnitude " + _MONITOR, "log method"),
    "detectable_bias": _Change("probability " + _MONITOR),
    "parity_test": _Change(
        outputs=_of("result", "statistic threshold alert available dof detectable_fault")
    ),
    "validate": _PAIR,
    "discrepancy": _PAIR,
    "witness": _PAIR,
    "thick_from_ellipsoid": _Change(outputs="factor inner doubt"),
    "thick_to_ellipsoid": _Change("thick.factor thick.inner+thick.outer", unread="thick.center"),
    "thick_transform": _MAP,
    "thick_transform_by_norm": _MAP,
    "thick_combine": _Change(
        _of("thick", _THICK) + _of("others", _THICK) + _of("strips", "rows values bounds"),
        "_ inner_base unite",
    ),
    "set_observer_start": _Change(
        "center factor radius box", outputs=_of("state", "lower upper center shape")
    ),
    "set_observer": _Change(
        _OBSERVED + _of("state", "center shape envelope"),
        outputs=_BOUNDS + "steps.center steps.shape final.envelope",
    ),
    "thick_observer": _Change(
        _OBSERVED + _of("state.thick", _THICK) + "constant_states",
        outputs=_BOUNDS + _of("steps.thick", _THICK),
    ),
    "truncated_mass": _Change("law.a law.b", "_ _ method", unread=_of("law", "center factor turn")),
    "truncated_filter": _Change(
        _of("filter", "transition observation")
        + _of("filter.noise", _LAW)
        + _of("filter", "noise_mean noise_root gain process_mean process_root")
        + _of("filter", "process_noise.center process_noise.factor control")
        + _of("state", "gaussian_mean gaussian_root support.center support.factor")
        + "z u state.envelope",
        outputs=_of("steps", "mean cov support.center support.factor consistent")
        + _of("final", "gaussian_mean gaussian_root envelope"),
        unread="state.mean state.cov",
    ),
    "extended_outline": _Change("object.mean _"),
    "extended_from_ellipsoid": _Change(
        "origin ellipsoid.center ellipsoid.factor center_cov size_variance velocity_cov",
        "center_cov?",
    ),
    "extended_from_scan": _Change("origin points noise_cov radius velocity_cov", "radius?"),
    "extended_track": _Change(
        "state.mean state.cov z noise_cov dt u"
        + _of("tracker", "dt velocity_noise shape_noise size_noise turn_noise gate")
        + _of("tracker", "scaling_mean scaling_variance"),
        "predict update model moves u?",
        "steps.mean steps.cov final.mean final.cov log_likelihood accepted steps.consistent",
        unread="tracker.noise_factor",
    ),
}


def _by_path(parameters: Sequence[Parameter]) -> dict[str, Parameter]:
    return {re.sub(r":\w+", "", parameter.route): parameter for parameter in parameters}


def _listed(names: str | None, unchanged: Any) -> list[str]:
    return [*unchanged] if names is None else names.split()


class FormerKernel:
    """What a stored graph calls on each chunk."""

    def __init__(self, name: str, names: Mapping[str, str]) -> None:
        self._change = _CHANGES.get(name, _Change())
        name = self._change.kernel or name
        # A checked copy has one argument, which its messages call as its user did.
        is_copy = name.startswith("copy_") and len(names) == 1
        self._kernel = Kernel(name, names={"given": next(iter(names.values()))} if is_copy else {})

    def _run_chunk(
        self,
        former_options: Sequence[float],
        chosen: Settings,
        former_wholes: Sequence[Shape],
        offsets: Shape,
        shape: Shape,
        *blocks: Any,
    ) -> Sequence[Any]:
        change = self._change
        taken, made, option_names = self._kernel.describe()
        inputs, outputs = _by_path(taken), _by_path(made)
        given, wholes, lengths = {}, {}, {"2": 2}
        former = zip(
            _listed(change.inputs, [*inputs][: len(blocks)]), blocks, former_wholes, strict=True
        )
        for paths, block, whole in former:
            for path in inputs.keys() & paths.split("+"):
                given[path], wholes[path] = block, whole
                lengths |= zip(reversed(inputs[path].axes), reversed(whole), strict=False)
        for path in change.unread.split():
            wholes[path] = tuple(lengths[axis] for axis in inputs[path].axes)
            given[path] = np.zeros(wholes[path])

        options = dict.fromkeys(option_names, 0.0)
        for place, word in enumerate(_listed(change.options, option_names[: len(former_options)])):
            name, _, fixed = word.partition("=")
            if name in options:
                options[name] = float(fixed or former_options[place])
            elif name.endswith("?") and not former_options[place]:
                del given[name[:-1]], wholes[name[:-1]]

        results = self._kernel.run_chunk(
            [*options.values(), *[0.0] * _MOST_OPTIONS][:_MOST_OPTIONS],
            chosen,
            tuple(map(wholes.get, inputs)),
            offsets,
            shape,
            *(given[path] for path in inputs if path in given),
        )
        found = dict(zip(outputs, results, strict=True))
        for path, result in found.items():  # a run of no steps ends where it began
            start = path.replace("final.", "state.")
            if start != path and start in given and not given["z"].shape[-len(inputs["z"].axes)]:
                found[path] = np.broadcast_to(given[start], result.shape)
        return [found[path] for path in _listed(change.outputs, outputs)]
