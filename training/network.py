"""The adaptive Wiener filter of `src/prox/wiener`, in a form that PyTorch can train.

With the image x in units of the filter's noise level, it returns x − Wᵀ(m · Wx). W is a bank of zero-mean filters, and
a small network reads the sizes of Wx to give each response the share m that is taken away.
"""

from typing import Any

import numpy as np
import torch
from scipy import fft
from torch import Tensor, nn
from torch.nn import functional

WIDTH = 7
FILTERS = 24
HIDDEN = 16

FLOOR = 1 / 32
"""The square of a response that is small beside the noise."""

BOUND = 2.0
"""The largest ‖W‖². Since m lies between 0 and 1, the filter then never lengthens an image."""

LAYOUT = torch.channels_last
LOW = torch.bfloat16
"""Training is twice as fast in this precision, and only the image itself needs more."""


def analyse(image: Tensor, bank: Tensor) -> Tensor:
    """W, with zeros beyond the image."""
    responses = functional.conv2d(image, bank.to(image.dtype, memory_format=LAYOUT), padding=WIDTH // 2)
    return responses.to(LOW, memory_format=LAYOUT)


def synthesise(responses: Tensor, bank: Tensor) -> Tensor:
    """Wᵀ. A convolution with one output is slow, so this makes each pixel of a block of 4 x 4 an output of its own."""
    turned = bank.flip(2, 3)[:, 0].to(LOW)
    blocks = torch.stack([functional.pad(turned, (col, 3 - col, row, 3 - row)) for row, col in np.ndindex(4, 4)])
    pixels = functional.conv2d(responses, blocks.to(memory_format=LAYOUT), stride=4, padding=WIDTH // 2)
    return functional.pixel_shuffle(pixels.float(), 4)


def bank_gradient(image: Tensor, responses: Tensor) -> Tensor:
    """The gradient of ⟨W image, responses⟩ with respect to W."""
    shape = (FILTERS, 1, WIDTH, WIDTH)
    return nn.grad.conv2d_weight(image.to(LOW), shape, responses, padding=WIDTH // 2).float()


class Analysis(torch.autograd.Function):
    """`analyse`, with `synthesise` as its derivative, which is several times faster than PyTorch's own."""

    @staticmethod
    def forward(context: Any, image: Tensor, bank: Tensor) -> Tensor:
        context.save_for_backward(image, bank)
        return analyse(image, bank)

    @staticmethod
    def backward(context: Any, responses: Tensor) -> tuple[Tensor, Tensor]:
        image, bank = context.saved_tensors
        return synthesise(responses, bank), bank_gradient(image, responses)


class Synthesis(torch.autograd.Function):
    """`synthesise`, with `analyse` as its derivative."""

    @staticmethod
    def forward(context: Any, responses: Tensor, bank: Tensor) -> Tensor:
        context.save_for_backward(responses, bank)
        return synthesise(responses, bank)

    @staticmethod
    def backward(context: Any, image: Tensor) -> tuple[Tensor, Tensor]:
        responses, bank = context.saved_tensors
        return analyse(image.to(LOW), bank), bank_gradient(image, responses)


def cosines() -> Tensor:
    """The discrete cosines of 5 x 5 pixels but the constant one, which the bank starts from."""
    lines = fft.dct(np.eye(5), axis=0, norm="ortho")
    bank = np.einsum("ai,bj->abij", lines, lines).reshape(25, 1, 5, 5)[1:]
    return functional.pad(torch.tensor(bank, dtype=torch.float32), [(WIDTH - 5) // 2] * 4)


class Wiener(nn.Module):
    """The filter."""

    def __init__(self) -> None:
        super().__init__()
        self.free_bank = nn.Parameter(cosines())
        self.entry = nn.Conv2d(FILTERS, HIDDEN, 1)
        self.near = nn.Conv2d(HIDDEN, HIDDEN, 3, padding=1)
        self.far = nn.Conv2d(HIDDEN, HIDDEN, 3, padding=2, dilation=2)
        self.exit = nn.Conv2d(HIDDEN, FILTERS, 1)
        self.direct = nn.Parameter(torch.full((FILTERS,), 0.4))
        with torch.no_grad():
            self.exit.weight *= 0.3

    def bank(self) -> Tensor:
        """W, with a mean of zero and within its bound."""
        bank = self.free_bank - self.free_bank.mean((2, 3), keepdim=True)
        spectrum = torch.view_as_real(torch.fft.rfft2(bank, (64, 64))).square().sum((0, 1, 4))
        # The margin covers the frequencies between those of the transform.
        return bank * torch.sqrt(0.98 * BOUND / spectrum.max())

    def forward(self, image: Tensor, bank: Tensor) -> Tensor:
        responses = Analysis.apply(image, bank)
        with torch.autocast("cpu", LOW):
            sizes = (responses * responses + FLOOR).rsqrt().rsqrt()
            features = functional.relu(self.entry(2 * (sizes - FLOOR**0.25)))
            features = features + functional.relu(self.near(features))
            features = features + functional.relu(self.far(features))
            signal = torch.addcmul(self.exit(features), sizes, 2 * self.direct.to(LOW)[:, None, None])
            root = (1 + signal * signal).reciprocal()
            removed = responses * (root * root)
        return image - Synthesis.apply(removed, bank)
