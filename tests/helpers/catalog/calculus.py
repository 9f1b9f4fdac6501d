from ellipsa import Ellipsoid, fogel_huang, outer_intersection, outer_sum

from . import Call, definite, numbers, vectors
from .ellipsoid import method, parts, shaped


def narrowed(result):
    return *parts(result.ellipsoid), result.consistent


def pair(name, function, n, m=None, **more):
    """The second operand comes from other arguments, so that errors can tell the two apart."""

    def call(center, shape_matrix, mean, cov, **rest):
        a, b = Ellipsoid(center, shape_matrix), Ellipsoid.from_gaussian(mean, cov, 0.3)
        return function(a, b, **rest)

    second = {"mean": vectors(m or n), "cov": definite(m or n) / 4}
    return Call(f"{name} n={n}", call, {**shaped(n), **second, **more})


CALLS = [
    Call(
        "Ellipsoid.enclosing",
        lambda **a: parts(Ellipsoid.enclosing(**a)),
        {"points": vectors(25, 2)},
    ),
    *(pair("Ellipsoid.intersects", Ellipsoid.intersects, n) for n in (3, 4, 13)),
    pair("Ellipsoid.encloses", Ellipsoid.encloses, 2),
    method("distance", points=3 * vectors(3)),
    method("project", points=3 * vectors(3)),
    method("support", direction=vectors(3)),
    method("transform", post=parts, matrix=vectors(2, 3), offset=vectors(2)),
    method("cut", post=narrowed, normal=vectors(3), lower=numbers(-1, 0), upper=numbers(0, 1)),
    Call("Ellipsoid.sample", lambda **a: Ellipsoid(**a).sample(rng=1), shaped(3), random=True),
    pair("outer_sum", lambda a, b: parts(outer_sum(a, b)), 3),
    pair(
        "outer_intersection",
        lambda a, b, matrix: narrowed(outer_intersection(a, b, matrix=matrix)),
        3,
        2,
        matrix=vectors(2, 3),
    ),
    Call(
        "fogel_huang",
        lambda center, shape_matrix, **a: narrowed(
            fogel_huang(Ellipsoid(center, shape_matrix), **a)
        ),
        {**shaped(3), "rows": vectors(4, 3), "values": vectors(4), "bounds": numbers(0, 1, 4)},
    ),
]

VALUES = [Ellipsoid(**shaped(2)).cut(vectors(2), upper=numbers(-2, 2)).ellipsoid]
