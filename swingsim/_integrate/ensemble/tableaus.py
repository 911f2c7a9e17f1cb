"""The Runge–Kutta methods of the ensemble engines. A row of a tableau weighs the slopes of the stages before it."""

import numpy as np

from swingsim._base.arrays import Floats

Tableau = tuple[tuple[float, ...], ...]

STAGES = 7  # the most that a method has

# Tsitouras (2011): orders 5 and 4. Six rows give the stages, of which the last is the solution, and one the error.
_ERROR = (-0.00178001105222577714, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629)
TSITOURAS: Tableau = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383),
    (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774),
    (*_ERROR, 0.5823571654525552, -0.45808210592918697, 1 / 66),
)
# Its dense output, from the same paper: the weights of the slopes at a quarter, a half and three quarters of a step.
TSITOURAS_QUARTERS: Tableau = tuple(
    (
        -1.0530884977290216 * t * (t - 1.3299890189751412) * (t * t - 1.4364028541716351 * t + 0.7139816917074209),
        0.1017 * t * t * (t * t - 2.1966568338249754 * t + 1.2949852507374631),
        2.490627285651252793 * t * t * (t * t - 2.38535645472061657 * t + 1.57803468208092486),
        -16.54810288924490272 * t * t * (t - 1.21712927295533244) * (t - 0.61620406037800089),
        47.37952196281928122 * t * t * (t - 1.203071208372362603) * (t - 0.658047292653547382),
        -34.87065786149660974 * t * t * (t - 1.2) * (t - 2 / 3),
        2.5 * t * t * (t - 1) * (t - 0.6),
    )
    for t in (0.25, 0.5, 0.75)
)

# Dormand, El-Mikkawy and Prince (1987), IMA J. Numer. Anal. 7, 235: the Nyström pair RKN6(4)6FM, for ü = f(u).
# Where every node has the same d/m = 2c, u(τ) = exp(cτ)·(θ(τ) − θ(0)) obeys ü = c²u + exp(cτ)·F/m, which is that form.
# The slopes are ü times the step. Five rows give the stages, each with its time in the last column. Then come the
# final u̇, the error of u, and the error of u̇.
_VALUE = (151 / 2142, 5 / 116, 385 / 1368, 55 / 168, -6250 / 28101)
_RATE = (151 / 2142, 25 / 522, 275 / 684, 275 / 252, -78125 / 112404, 1 / 12)
NYSTROM: Tableau = (
    (1 / 200, 0, 0, 0, 0, 0, 1 / 10),
    (-1 / 2200, 1 / 22, 0, 0, 0, 0, 3 / 10),
    (637 / 6600, -7 / 110, 7 / 33, 0, 0, 0, 7 / 10),
    (225437 / 1968750, -30073 / 281250, 65569 / 281250, -9367 / 984375, 0, 0, 17 / 25),
    (*_VALUE, 0, 1),
    _RATE,
    tuple(np.subtract(_VALUE, (1349 / 157500, 7873 / 50000, 192199 / 900000, 521683 / 2100000, -16 / 125))),
    tuple(np.subtract(_RATE[:5], (1349 / 157500, 7873 / 45000, 27457 / 90000, 521683 / 630000, -2 / 5))),
)

# RODAS of Hairer and Wanner: L-stable, of orders 4 and 3. Its slopes are changes of the state, the last of which is the
# error. Six rows give the state after each stage, and six what each stage carries over. The last two give the slopes of
# the dense output at both ends, less its mean slope.
RODAS_DIAGONAL = 0.25
_FOURTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_BEND = np.array([10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662])
_TWIST = np.array([-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872])
RODAS: Tableau = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FOURTH,
    (*_FOURTH, 1.0),
    (*_FOURTH, 1.0, 1.0),
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795922, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
    tuple(_BEND),
    tuple(-_BEND - _TWIST),
)


def padded(tableau: Tableau) -> Floats:
    return np.array([[*row, *[0.0] * (STAGES - len(row))] for row in tableau], float)
