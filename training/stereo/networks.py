"""Fit the stereo pipeline's small networks with PyTorch, on cues that its own kernels produce."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sbp_vision.stereo._refinement.vote import CLUSTER_WIDTH, OUTCOME_CUES, VOTER_CUES

Weights = dict[str, np.ndarray]


def blank_network(name: str, cues: int, units: int) -> Weights:
    random = np.random.default_rng(0)
    tables = {
        "hidden": random.normal(0, 1.5 * cues**-0.5, (cues, units)),
        "bias": np.full(units, 0.1),
        "output": random.normal(0, units**-0.5, units + 1),
    }
    return {f"{name}.{field}": table.astype(np.float32) for field, table in tables.items()}


def blank_ballot(name: str, voters: np.ndarray, units: int) -> Weights:
    return {
        f"{name}.voters": voters.astype(np.int32),
        f"{name}.seats": np.zeros((len(voters), units), np.float32),
        f"{name}.context": np.zeros((VOTER_CUES, units), np.float32),
        **blank_network(f"{name}.weigh", VOTER_CUES, units),
        **blank_network(f"{name}.judge", OUTCOME_CUES, 16),
    }


def fit_classifier(weights: Weights, name: str, cues: np.ndarray, right: np.ndarray) -> None:
    """Fit the log-odds that a case is right, by maximum likelihood."""

    def loss(tables: dict[str, Any], cues: Any, right: Any) -> Any:
        return functional.binary_cross_entropy_with_logits(_score(tables, name, cues), right)

    _descend(weights, (f"{name}.",), loss, (cues, right), steps=12000, batch=1024)


def fit_vote(weights: Weights, name: str, cues: np.ndarray, errors: np.ndarray, steps: int) -> None:
    """Fit the voters' weights. `errors` are their proposals less the truth, ``[cases, voters]``."""

    def loss(tables: dict[str, Any], cues: Any, errors: Any) -> Any:
        start = tables[f"{name}.seats"] + (cues[:, 0] @ tables[f"{name}.context"])[:, None]
        shares = _score(tables, f"{name}.weigh", cues, start).softmax(1)
        # The first term teaches which cluster is right; the second, how to average within it.
        likelihood = (shares * (1 / (1 + errors**2) + 0.003)).sum(1)
        centre = errors.gather(1, (shares / (1 + errors**2 / 4)).argmax(1, keepdim=True))
        support = shares * (1 - ((errors - centre) / CLUSTER_WIDTH) ** 2).clamp(min=0)
        miss = ((support * errors).sum(1) / (support.sum(1) + 1e-9)) ** 2
        return (2 * miss / (miss + 0.3) - 0.5 * likelihood.log() - likelihood).mean()

    fitted = f"{name}.weigh.", f"{name}.seats", f"{name}.context"
    _descend(weights, fitted, loss, (cues, errors), steps, batch=256)


def _score(tables: dict[str, Any], name: str, cues: Any, start: Any = 0) -> Any:
    units = (cues @ tables[f"{name}.hidden"] + (tables[f"{name}.bias"] + start)).relu()
    return units @ tables[f"{name}.output"][:-1] + tables[f"{name}.output"][-1]


def _descend(
    weights: Weights,
    prefixes: tuple[str, ...],
    loss: Callable[..., Any],
    data: tuple[np.ndarray, ...],
    steps: int,
    batch: int,
) -> None:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    names = [name for name in weights if name.startswith(prefixes)]
    tables = {name: torch.tensor(weights[name], requires_grad=True) for name in names}
    tensors = [torch.from_numpy(array) for array in data]
    optimiser = torch.optim.AdamW(tables.values(), weight_decay=0.003, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.03, total_steps=steps)
    losses = []
    for _ in range(steps):
        chosen = torch.randint(len(data[0]), (batch,))
        value = loss(tables, *(tensor[chosen].float() for tensor in tensors))
        optimiser.zero_grad()
        value.backward()
        optimiser.step()
        schedule.step()
        losses.append(value.item())
    print(f"  {prefixes[0]:<16} {len(data[0])} cases, loss {np.mean(losses[-steps // 10 :]):.4f}")
    weights.update({name: table.detach().numpy() for name, table in tables.items()})
