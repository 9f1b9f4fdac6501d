import numpy as np

from ellipsa import Ellipsoid

from . import SIZE, Call, definite, numbers, vectors


def parts(ellipsoid):
    return ellipsoid.center, ellipsoid.shape_matrix


def shaped(n):
    """Arguments of the constructor, of which every fifth is flat."""
    shape = definite(n)
    shape[::5, 0] = shape[::5, :, 0] = 0
    return {"center": vectors(n), "shape_matrix": shape}


def method(name, n=3, post=lambda result: result, **arguments):
    def function(center, shape_matrix, **rest):
        return post(getattr(Ellipsoid(center, shape_matrix), name)(**rest))

    sides = (("lower", -np.inf), ("upper", np.inf)) if name == "cut" else ()
    return Call(f"Ellipsoid.{name} n={n}", function, {**shaped(n), **arguments}, open_sides=sides)


PERMUTATIONS = np.array([np.roll(np.eye(3), shift, 0) for shift in range(SIZE)])

CALLS = [
    Call("Ellipsoid", lambda **a: parts(Ellipsoid(**a)), shaped(3)),
    Call(
        "Ellipsoid.ball",
        lambda **a: parts(Ellipsoid.ball(**a)),
        {"center": vectors(2), "radius": numbers(0, 3)},
    ),
    Call(
        "Ellipsoid.from_axes",
        lambda **a: parts(Ellipsoid.from_axes(**a)),
        {"center": vectors(3), "semi_axes": numbers(0, 3, 3), "rotation": PERMUTATIONS},
    ),
    Call(
        "Ellipsoid.from_gaussian",
        lambda **a: parts(Ellipsoid.from_gaussian(**a)),
        {"mean": vectors(2), "cov": definite(2), "probability": numbers(0, 0.9)},
    ),
    method("axes"),
    method("volume"),
    method("bounds"),
    method("contains", points=vectors(3)),
    *(method("gaussian_mass", n, mean=vectors(n), cov=definite(n)) for n in (2, 4, 13)),
    *(
        method(
            "gaussian_mass_gradient", n, shape_matrix=definite(n), mean=vectors(n), cov=definite(n)
        )
        for n in (2, 4, 13)
    ),
]

VALUES = [Ellipsoid(**shaped(3)), Ellipsoid.ball(vectors(2), 2)]
