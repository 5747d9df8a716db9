"""Networks of the kind that users plug in by import path."""

import math

import torch
from torch import nn


class Plain(nn.Module):
    """It has no batch statistics, a weight that it never uses, and `view` after a convolution."""

    def __init__(self, gathers, model, width=4, dropout=0.0):
        super().__init__()
        self.model = tuple(model)
        self.features = nn.Sequential(
            nn.Conv2d(gathers[0], width, 4, stride=4), nn.Tanh(), nn.Dropout(dropout)
        )
        self.head = nn.Linear(width * math.prod(gathers[1:]) // 16, math.prod(model))
        self.unused = nn.Parameter(torch.zeros(()))

    def forward(self, gathers):
        return 0.1 * self.head(self.features(gathers).view(len(gathers), -1)).view(
            -1, 1, *self.model
        )


class Normalised(Plain):
    def __init__(self, gathers, model):
        super().__init__(gathers, model, dropout=0.2)
        self.features.insert(1, nn.BatchNorm2d(4))


class SameSize(nn.Conv2d):
    """Its output has the size of the gathers, and not of the models."""

    def __init__(self, gathers, model):
        super().__init__(gathers[0], 1, 1)


class FiveShots(nn.Conv2d):
    def __init__(self, gathers, model):
        super().__init__(5, 1, 1)
