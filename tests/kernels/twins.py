"""What each kernel computes, in plain numpy. A twin takes its arguments, and changes the same ones in place."""

import itertools

import numpy as np
from scipy import signal, special, stats


def resample(x, taps, down, phase):
    up, length = taps.shape
    places = np.arange(phase, (len(x) - length + 1) * up, down)
    return np.array([x[place // up :][:length] @ taps[place % up] for place in places])


def plan_fourier(points):
    angles = -2 * np.pi * np.arange(points) / points
    bits = points.bit_length() - 2
    mirrored = [int(f"{k:0{bits + 1}b}"[::-1], 2) // 2 for k in range(points)]
    return np.column_stack([np.cos(angles), np.sin(angles)]), np.array(mirrored)


def _split_mix(place):
    bits = (place + 1) * 0x9E3779B97F4A7C15 % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return (bits ^ bits >> 31) / 2**64


def gaussian_noise(seed, pairs):
    uniform = np.reshape([_split_mix((seed << 32) + place) for place in range(2 * pairs)], (pairs, 2))
    radii = np.sqrt(-2 * np.log(1 - uniform[:, :1]))
    angles = np.pi * (2 * uniform[:, 1] - 1)
    return radii * np.column_stack([np.cos(angles), np.sin(angles)])


def analyse(signal, window, turns, weights, frames, shift, flags, emphasis, offset, least, **_):
    in_frame, remove_mean, power, windowed_energy, raw_energy = (flags >> bit & 1 for bit in range(5))
    x = np.array([signal[n * shift :][: len(window) + 1] for n in range(frames)])
    if in_frame:
        x = x[:, [1, *range(1, x.shape[1])]] - remove_mean * x[:, 1:].mean(axis=1, keepdims=True)
    emphasised = x[:, 1:] - emphasis * x[:, :-1]
    windowed = (emphasised - (remove_mean and not in_frame) * emphasised.mean(axis=1, keepdims=True)) * window
    energy = windowed_energy * (windowed**2).sum(axis=1) + raw_energy * (x[:, 1:] ** 2).sum(axis=1)
    mel = np.abs(np.fft.rfft(windowed, len(turns))) ** (1 + power) @ weights.T
    return np.log(np.maximum(mel + offset, least)), energy


def plan_float32(points):
    angles = 4 * np.pi * np.arange(points // 2) / points
    rotations = np.column_stack([np.cos(angles), -np.sin(angles) - np.cos(angles), np.sin(angles) - np.cos(angles)])
    return rotations, plan_fourier(points)[0][: points // 4 + 1]


def analyse_float32(signal, places, flags, **arguments):
    arguments |= {"turns": places, "offset": 0}  # the twin reads only the length of `turns`
    return analyse(np.r_[0, signal], flags=flags | 1, **arguments)


def remove_offset(x, pole, state):
    last = x[-1]
    x[:] = signal.lfilter([1, -1], [1, -pole], x, zi=[pole * state[1] - state[0]])[0]
    state[:] = last, x[-1]


def project(x, matrix):
    return x @ matrix.reshape(len(matrix), -1)


def remove_noise(log_mel, offset, least, state):
    def follow(envelope, value):
        envelope += np.where(value >= envelope, 0.005, 0.5) * (value - envelope)

    (power, noise, low, peak) = state
    mel = np.maximum(np.exp(log_mel) - offset, 0)
    near = np.abs(np.subtract.outer(*[np.arange(mel.shape[1])] * 2)) <= 4
    for row in mel:
        power += 0.3 * (row - power)
        follow(noise, power)
        above = np.maximum(power - noise, 1)
        faded = 0.85 * peak
        follow(low, above)
        masked = np.maximum(np.where(above < 0.85 * faded, 0.2 * faded, above), low)
        peak[:] = np.maximum(faded, above)
        row *= near @ (masked / power).clip(1 / 20, 20) / near.sum(axis=1)
    return np.log(np.maximum(mel + offset, least))


def _senone_scores(features, terms, weights, starts, least):
    x = np.concatenate([features**2, features, np.ones_like(features[..., :1])], -1).astype(float)
    logs = np.einsum("fsd,scgd->fscg", x, terms)
    chosen = np.argsort(-logs, axis=-1)[..., :4]
    densities = np.exp(np.take_along_axis(logs, chosen, -1) - logs.max(axis=(2, 3), keepdims=True))
    every = np.zeros(logs.shape)
    np.put_along_axis(every, chosen, densities + least, -1)
    codebooks = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.log(np.einsum("fsng,sgn->fsn", every[:, :, codebooks], weights)).sum(axis=1), chosen, densities


score_senones = _senone_scores


def _slopes(function, x, step=1e-5):
    units = np.eye(x.size).reshape(-1, *x.shape) * step
    return np.reshape([function(x + unit) - function(x - unit) for unit in units], x.shape) / (2 * step)


def backpropagate(features, by_score, chosen, densities, **model):
    return _slopes(lambda x: (_senone_scores(x, **model)[0] * by_score).sum(), features.astype(float))


def frame_loss(scores, labels, priors, scale, weight):
    chances = special.softmax(scale * scores + np.log(priors), axis=1)
    known = labels >= 0
    gradient = weight * scale * (chances - np.eye(len(priors))[labels]) * known[:, None]
    return -np.log(chances[np.arange(len(labels)), labels]) * known, gradient


def sequence_loss(scores, allowed, starts, targets, chances, back_offs, priors, scale, weight, by_score):
    bigram = np.outer(back_offs, priors).astype(float)
    bigram[np.repeat(np.arange(len(priors)), np.diff(starts)), targets] += chances
    paths = np.array(list(itertools.product(range(len(priors)), repeat=len(scores))))
    is_true = (paths[:, :, None] == allowed).any(axis=2).all(axis=1)

    def loss(x):
        each = priors[paths[:, 0]] * bigram[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        each = each * np.exp(scale * x[np.arange(len(x)), paths].sum(axis=1))
        return np.log(each.sum() / each[is_true].sum())

    by_score += weight * _slopes(loss, scores.astype(float))
    return np.array([loss(scores)])


def find_word_ends(
    scores, member_starts, members, transitions, unit_sounds, unit_matrices, unit_nodes, final_nats, link_starts,
    link_units, link_nats, beam, most_active, most_ends, sounds,
):  # fmt: skip
    """With a beam so wide that it prunes nothing. A path is its score, and the end at which its word began."""
    never = (-np.inf, 0)
    unit_count, size = unit_sounds.shape
    ends = np.zeros((len(scores) * most_ends + 1, 5), int)
    totals = [0.0]

    def follow_links(source, path):
        for link in range(link_starts[source], link_starts[source + 1]):
            unit = link_units[link]
            entering[unit] = max(entering.get(unit, never), (path[0] + link_nats[link], path[1]))
            active.setdefault(unit, [never] * size)

    def best_move(unit, paths, to):
        moves = transitions[unit_matrices[unit], :, to]
        return max((score + move, origin) for (score, origin), move in zip(paths[: to + 1], moves, strict=False))

    entering, active = {}, {}
    follow_links(unit_count, (0.0, 0))
    for frame, row in enumerate(scores):
        sound_scores = np.maximum.reduceat(row[members], member_starts[:sounds])
        moved = {}
        for unit, paths in active.items():
            arriving = [best_move(unit, paths, to) for to in range(size)]
            arriving[0] = max(arriving[0], entering.get(unit, never))
            moved[unit] = [(s + sound_scores[n], o) for (s, o), n in zip(arriving, unit_sounds[unit], strict=True)]
        entering, active, first_end = {}, {}, len(totals)
        for unit, paths in moved.items():
            active[unit] = paths
            leaving = best_move(unit, paths, size)
            follow_links(unit, leaving)
            if unit_nodes[unit] >= 0:
                ends[len(totals), :3] = unit, frame + 1, leaving[1]
                totals.append(leaving[0])
        for end in range(first_end, len(totals)):
            node = unit_nodes[ends[end, 0]]
            into_node = [other for other in range(first_end, len(totals)) if unit_nodes[ends[other, 0]] == node]
            ends[end, 3] = max(into_node, key=totals.__getitem__)
            if ends[end, 3] == end:
                follow_links(unit_count + node, (totals[end], end))

    # The score of the best whole path through each end, from the last to the first.
    wholes = np.full(len(ends), -np.inf)
    for end in range(len(totals) - 1, 0, -1):
        unit, frame, previous, winner, _ = ends[end]
        if frame == len(scores):
            wholes[end] = totals[end] + final_nats[unit_nodes[unit]]
        elif ends[winner, 4]:
            wholes[end] = wholes[ends[winner, 4]] + totals[end] - totals[winner]
        if wholes[end] > wholes[ends[previous, 4]]:
            ends[previous, 4] = end
    return ends, np.minimum(wholes.max() - wholes, 1e30)


def best_path(scores, columns, starts, sources, chances, entries, exits):
    moves = np.full((len(columns), len(columns)), -1e30)
    np.maximum.at(moves, (sources, np.repeat(np.arange(len(columns)), np.diff(starts))), chances)
    paths = np.array(list(itertools.product(range(len(columns)), repeat=len(scores))))
    totals = entries[paths[:, 0]] + exits[paths[:, -1]] + moves[paths[:, :-1], paths[:, 1:]].sum(axis=1)
    return paths[(totals + scores[np.arange(len(scores)), columns[paths]].sum(axis=1)).argmax()]


def add_log_masses(scores, rows, means, variances, bounds, table):
    np.add.at(scores, rows, stats.norm.logcdf(bounds[:, None], means, np.sqrt(variances)))


def cut_off(means, variances, bounds, table):
    z = (bounds[:, None] - means) / np.sqrt(variances)
    ratio = np.exp(stats.norm.logpdf(z) - stats.norm.logcdf(z))
    means -= np.sqrt(variances) * ratio
    variances *= 1 - np.minimum(z, 50) * ratio - ratio**2


def _given(x, missing, mean, covariance):
    """The reliable cells' log density, and the others' means and variances."""
    known = ~missing
    covariance = covariance.astype(float)
    own = covariance[np.ix_(known, known)]
    across = covariance[np.ix_(missing, known)]
    gain = across @ np.linalg.inv(own)
    density = stats.multivariate_normal.logpdf(x[known], mean[known], own) if known.any() else 0
    return density, mean[missing] + gain @ (x - mean)[known], covariance.diagonal()[missing] - (gain * across).sum(1)


def condition(values, missing, candidates, means, covariances, **_):
    rows = [
        [_given(x, m, means[k], covariances[k]) for k in ks]
        for x, m, ks in zip(values, missing, candidates, strict=True)
    ]
    cells = (np.concatenate([np.column_stack([given[part] for given in row]) for row in rows]) for part in (1, 2))
    return np.array([[given[0] for given in row] for row in rows]), *cells


def condition_latent(values, missing, candidates, observations, noises, mean, covariance, **_):
    rank = noises.shape[1]
    means = np.column_stack([np.tile(mean, (len(noises), 1)), -observations])
    covariances = covariance + np.array([np.diag(np.r_[0 * mean, noise]) for noise in noises])
    return condition(*(np.pad(x, ((0, 0), (0, rank))) for x in (values, missing)), candidates, means, covariances)


def score_components(values, missing, bounded, means, covariances):
    size = values.shape[1]
    components = list(
        zip(
            np.moveaxis(means, -1, 1).reshape(-1, size),
            np.moveaxis(covariances, -1, 1).reshape(-1, size, size),
            strict=True,
        )
    )

    def score(x, gaps, is_bounded, mean, covariance):
        density, centres, variances = _given(x, gaps, mean, covariance)
        return density + stats.norm.logcdf(x[gaps], centres, np.sqrt(variances))[is_bounded[gaps]].sum()

    return np.array([[score(*row, *part) for part in components] for row in zip(values, missing, bounded, strict=True)])


def highest(scores, count):
    return np.argsort(-scores, axis=1, kind="stable")[:, :count]


def climb(values, missing, ceilings, chosen, means, precisions):
    for x, gaps, ceiling, k in zip(values, missing, ceilings, chosen, strict=True):
        for _, i in itertools.product(range(300), np.flatnonzero(gaps)):
            x[i] = min(ceiling[i], x[i] - precisions[k, i] @ (x - means[k]) / precisions[k, i, i])


def carry_beliefs(emissions, start, transitions):
    rows = [start]
    for row in emissions[:-1]:
        rows.append(rows[-1] * row / (rows[-1] @ row) @ transitions)
    return np.array(rows)


def rough_scores(values, missing, bounded, means, scales, log_scales, scores):
    z = (values[:, :, None] - means) * scales
    under = -0.5 * np.minimum(0.8 * z - 0.8, 0) ** 2 * bounded[:, :, None]
    scores += np.where(missing[:, :, None], under, log_scales - 0.5 * z**2).sum(axis=1)


def magnitudes(samples, window, turns, **_):
    spectra = np.abs(np.fft.rfft(samples * window, len(turns)))[:, :256]
    return np.pad(spectra, ((0, 0), (0, 256 - spectra.shape[1])))


def fine_structure(x):
    hats = np.maximum(0, 1 - np.abs(np.arange(256)[:, None] / 16 - np.arange(17)))
    x[:] = np.minimum(x / (x @ (hats / hats.sum(axis=0)) @ hats.T) - 1, 4)


def whiten(x, decay, sums):
    for row in x:
        row += 1e-5 * row.mean() + 1e-6
        sums[:] = decay * sums + np.r_[np.sqrt(row), 1]
        row /= (sums[:-1] / sums[-1]) ** 2


def describe(detail, salience, pitch, combs, weights, spans):
    voicing = 3 * salience[np.arange(len(pitch)), pitch]
    fine = 0.6 * detail[:, 4:100], 0.3 * (detail[:, 100:196:2] + detail[:, 101:196:2])
    bands = 3 * (detail * combs[pitch]) @ weights.T, 3 * (np.abs(detail) @ weights.T - 0.4)
    return np.column_stack([*fine, *bands, voicing, voicing * (2 * pitch / len(combs) - 1)])


def follow_levels(log_power, level_decay, mean_decay, range, sums):
    rows = []
    for x in log_power.clip(-10, 60):
        sums[:2] = level_decay * sums[:2] + [np.exp(x).mean(), 1]
        level = np.log(sums[:1] / sums[1])
        floored = np.maximum(x, level - range)
        sums[2:] = mean_decay * sums[2:] + np.r_[1, floored]
        rows.append((level, floored, floored - sums[3:] / sums[2]))
    return tuple(map(np.array, zip(*rows, strict=True)))


def _through(layer, x, outputs):
    biases, scales = layer[:2].view(np.float32)
    weights = (
        layer[2:].view(np.int16).reshape(len(biases) // 32, -1, 32, 2).transpose(1, 3, 0, 2).reshape(-1, len(biases))
    )
    return (x @ (weights[: x.shape[1]] * scales) + biases)[:, :outputs]


def dense(x, y, layer, add):
    y[:] = add * y + _through(layer, x, y.shape[1])


def normalise(x):
    return x / np.sqrt((x**2).mean(axis=1, keepdims=True) + 1e-5)


def mix_over_time(taps, x, rows, behind, ahead):
    return np.maximum(sum(tap * x[at:][:rows] for tap, at in zip(taps, (0, behind, behind + ahead), strict=True)), 0)


def running_mean(x, weights, decay, least, sums):
    means = []
    for row, weight in zip(x, weights, strict=True):
        sums[:] = decay * sums + [weight * row, weight]
        means.append(sums[0] / (sums[1] + least))
    return np.array(means)


def block(trunk, taps, expand, reduce, gather, scatter, past, behind, middle, ahead, decay, least, waiting, done):
    size = taps.shape[1]
    x = normalise(trunk[waiting:])
    if gather is not None:
        values, gates = np.split(_through(gather, x, 128), 2, axis=1)
        means = running_mean(values, special.expit(gates), decay, least, past[-128:].reshape(2, 64))
        x = x + _through(scatter, means[-1:] if decay == 1 else means, x.shape[1])
    hidden = np.concatenate([past[: (behind + waiting) * size].reshape(-1, size), _through(expand, x, size)])
    mixed = mix_over_time(taps, np.pad(hidden, ((0, ahead), (0, 0))), done, behind + middle, ahead - middle)
    trunk[:done] += _through(reduce, mixed, trunk.shape[1])
    past[: hidden[done:].size] = hidden[done:].ravel()


def mix(x, taps, sources, is_short, y):
    y.view("f4")[:] = np.maximum((x.view("f4")[sources] * taps * (sources >= 0)[..., None]).sum(axis=1), 0)


def mix_gradient(x, taps, sources, is_short, y, by_y, by_x, by_taps):
    passed = (by_y.view("f4") * (y.view("f4") > 0))[:, None] * (sources >= 0)[..., None]
    np.add.at(by_x, sources, passed * taps)
    by_taps += (passed * x.view("f4")[sources]).sum(axis=0)


def standardise(x):
    return normalise(x - x.mean(axis=1, keepdims=True))


def gelu(x):
    x *= special.ndtr(x)


def attend(x):
    queries, keys, values = x.transpose(1, 2, 0, 3)
    return np.concatenate(special.softmax(queries @ keys.swapaxes(1, 2), axis=-1) @ values, axis=1)
