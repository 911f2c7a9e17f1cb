"""The drive of each node, from the angles of `Work.stage`."""

from swingsim._integrate.ensemble.kernel import loops, vectors
from swingsim._integrate.ensemble.kernel.lanes import PAIR, on_lanes
from swingsim._integrate.ensemble.kernel.tile import Program, Tile
from swingsim._network.coupling import CustomLaw


def by_node(terms: int, lossy: bool) -> Program:
    """With a sine and a cosine for each node: Σ a sin(θ_i − θ_j − φ) = Im[exp(iθ_i) · conj(Σ a exp(i(θ_j + φ)))]."""
    sin, cos = on_lanes(vectors.sine(terms)), on_lanes(vectors.sine(terms, cosine=True))

    def force(tile: Tile) -> None:
        model, work = tile.model, tile.work
        sine, cosine = work.sine, work.cosine
        all_sines = all_cosines = 0.0
        for node in range(model.nodes):
            s, c = sin(work.stage[node]), cos(work.stage[node])
            sine[node], cosine[node] = s, c
            all_sines, all_cosines = all_sines + s, all_cosines + c
        sine[model.total], cosine[model.total] = all_sines, all_cosines
        for node in range(model.nodes):
            real = imaginary = real_loss = imaginary_loss = 0.0
            for arc in range(model.first_arc[node], model.first_arc[node + 1]):
                s, c = sine[model.target[arc]], cosine[model.target[arc]]
                real += model.along[arc] * c
                imaginary += model.along[arc] * s
                if lossy:
                    real_loss += model.across[arc] * s
                    imaginary_loss += model.across[arc] * c
            if lossy:
                real, imaginary = real - real_loss, imaginary + imaginary_loss
            work.stage_drive[node] = model.power[node] - sine[node] * real + cosine[node] * imaginary

    return force


def by_line(terms: int) -> Program:
    """With one sine for each line, which is less work in a lossless network with few cycles."""
    sin = on_lanes(vectors.sine(terms))

    def force(tile: Tile) -> None:
        model, work = tile.model, tile.work
        for line in range(model.lines):
            work.sine[line] = sin(work.stage[model.start[line]] - work.stage[model.end[line]])
        for node in range(model.nodes):
            drive = model.power[node]
            for arc in range(model.first_arc[node], model.first_arc[node + 1]):
                drive -= model.along[arc] * work.sine[model.target[arc]]
            work.stage_drive[node] = drive

    return force


def by_arc(law: CustomLaw) -> Program:
    """With a user's coupling function."""
    coupling = on_lanes(loops.inline(law.value, 2), *PAIR)

    def force(tile: Tile) -> None:
        model, work = tile.model, tile.work
        for node in range(model.nodes):
            drive = model.power[node]
            for arc in range(model.first_arc[node], model.first_arc[node + 1]):
                drive -= model.along[arc] * coupling(
                    work.stage[node] - work.stage[model.target[arc]], model.across[arc]
                )
            work.stage_drive[node] = drive

    return force
