"""How far the gas in a pipe approaches the soil's temperature.

All follows from N = contact / |m|, where the contact π D L U / c_p is in kg/s.
"""

from __future__ import annotations

from attrs import frozen

from trunkline import Expr, Index, Ops, Stream

# The range of N. Below it a mean would lose its digits, and at rest N has no pole.
LEAST, MOST = 1e-5, 1e9
# A global solver follows e^(−N) up to this N, and is given this much room around each relation.
FADED, ROOM = 12.0, 1e-5


@frozen(eq=False)
class Decay:
    """Shares of the inlet's excess temperature: `lost` by the outlet, and `kept` on average.

    Of a change that is spread evenly along the pipe, `kept` arrives, and `felt` is the average.
    `sign` is the direction of the flow.
    """

    lost: Expr
    kept: Expr
    felt: Expr
    sign: Expr

    @classmethod
    def exact(cls, contact: Expr, flow: Expr, ops: Ops) -> Decay:
        size = ops.abs(flow) + contact / MOST
        number, sign = contact / size, flow / size
        floored = ops.sqrt(number * number + LEAST**2)
        kept = (1 - ops.exp(-floored)) / floored
        # Where |m| is rounded off, gas at rest must still keep nothing.
        moving = sign * sign
        return cls(1 - ops.exp(-number), moving * kept, moving * (1 - kept) / floored, sign)

    @classmethod
    def enclosed(cls, contact: Expr, doubt: float, stream: Stream) -> Decay:
        """Bounded variables that take in the exact values, with ROOM to spare.

        In `exact`, a global solver would divide by numbers below its own tolerances, and so
        prove what is false. The true contact may be larger by `doubt`.
        """
        model, pipes = stream.model, stream.edges
        number, lost, kept, felt = (
            model.variable(f"decay {name}", pipes, lower=0, upper=most, helper=True)
            for name, most in (("number", FADED), ("lost", 1), ("kept", 1), ("felt", 0.5))
        )
        size, contact = sum(stream.parts) / model.flow_scale, contact / model.flow_scale
        room = ROOM * (1 + contact + size) + doubt / model.flow_scale
        for gap, spare in (
            (number * model.ops.maximum(size, contact / FADED) - contact, room),
            (lost - 1 + model.ops.exp(-number), ROOM),
            (size * lost - contact * kept, room),
            (size * (1 - kept) - contact * felt, room),
        ):
            model.limit("decay", pipes, spare - gap, lower=0)
            model.limit("decay", pipes, spare + gap, lower=0)
        # Where N is small those say little, and the series take over.
        for margin in (kept - 1 + number / 2, felt - 1 / 2 + number / 6):
            model.limit("decay", pipes, margin + ROOM, lower=0)
        return cls(lost, kept, felt, 2 * stream.along.value - 1)

    def take(self, rows: Index, ops: Ops) -> Decay:
        return Decay(*(ops.take(x, rows) for x in (self.lost, self.kept, self.felt, self.sign)))
