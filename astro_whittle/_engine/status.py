"""How a parameter moves, and how a fit ends."""

#: A LOGARITHMIC parameter keeps its sign. An AMPLITUDE moves in its logarithm while the data
#: show its component, and linearly otherwise, so that it can reach zero.
LINEAR, LOGARITHMIC, AMPLITUDE = range(3)

(
    CONVERGED,
    RUNNING,
    OUT_OF_STEPS,
    STALLED,
    BAD_START,
    BAD_POWERS,
    TOO_WIDE,
    TOO_NARROW,
    OUT_OF_BAND,
) = range(9)

MESSAGES = {
    CONVERGED: "converged",
    OUT_OF_STEPS: "not converged within maxiter steps",
    STALLED: "stalled before a minimum",
    BAD_START: "the model is not positive at the start",
    BAD_POWERS: "powers are missing, not finite or not positive",
    TOO_WIDE: "a width ran off past the fitted band",
    TOO_NARROW: "a width fell far below one bin",
    OUT_OF_BAND: "a centre ran out of the fitted band",
}

DEFAULT_MAXITER = 200
