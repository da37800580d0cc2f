"""Damped Newton fits of LLoGW in Numba, one after another, with the derivatives of llogw.c."""

import math

import numba
import numpy as np

compiled = numba.njit(fastmath=True, error_model="numpy")


@compiled
def evaluate(logs, theta, gradient, information):
    """The log-likelihood. Only the lower triangle of the information is filled."""
    c, beta, value = math.exp(theta[1]), math.exp(theta[3]), 0.0
    gradient[:], information[:] = 0, 0
    for t in logs:
        z, u = c * (t - theta[0]), beta * t
        e = math.exp(-abs(z))
        r = 1 / (1 + e)
        p, v, w = r if z > 0 else e * r, e * r * r, math.exp(theta[2] + u)
        a, b, bend = c * p, beta * w, v * (1 - 2 * p)
        inverse = 1 / (a + b)
        h = -c * c * v * inverse, (a + c * v * z) * inverse, b * inverse, b * inverse * (1 + u)
        value += math.log((a + b) * r) - w - max(z, 0.0) - t
        slopes = a, -p * z, -w, -w * u
        for i in range(4):
            gradient[i] += h[i] + slopes[i]
            for j in range(i + 1):
                information[i, j] += h[i] * h[j]
        information[0, 0] -= c * c * (c * bend * inverse - v)
        information[1, 0] -= a + c * v * z - c * c * (2 * v + bend * z) * inverse
        information[1, 1] -= (a + c * z * (3 * v + bend * z)) * inverse - z * (p + v * z)
        information[2, 2] -= h[2] - w
        information[3, 2] -= h[3] - w * u
        information[3, 3] -= (h[3] - w * u) * (1 + u) + h[2] * u
    return value


@compiled
def solve(information, damping, right, root, step):
    """By Cholesky's method. Returns whether the damped information is positive definite."""
    for i in range(4):
        for j in range(i + 1):
            entry = information[i, j] + (damping if i == j else 0.0)
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            if i == j and entry <= 0:
                return False
            root[i, j] = 1 / math.sqrt(entry) if i == j else entry * root[j, j]
        step[i] = right[i]
        for k in range(i):
            step[i] -= root[i, k] * step[k]
        step[i] *= root[i, i]
    for i in range(3, -1, -1):
        for k in range(i + 1, 4):
            step[i] -= root[k, i] * step[k]
        step[i] *= root[i, i]
    return True


@compiled
def fit_all(samples, start):
    """Each sample's log-likelihood and standard errors."""
    loglik, se, unit = np.empty(len(samples)), np.empty((len(samples), 4)), np.eye(4)
    theta, trial, step, gradient, new_gradient = np.empty((5, 4))
    information, new_information, root = np.empty((3, 4, 4))
    for index, sample in enumerate(samples):
        logs, best, damping = np.log(sample), -1e300, 0.0
        trial[:] = np.log(start)
        for _ in range(100):
            value = evaluate(logs, trial, new_gradient, new_information)
            if value >= best - 1e-10:
                theta[:], gradient[:], information[:] = trial, new_gradient, new_information
                best, damping = value, damping / 8 if damping > 0.1 else 0.0
            else:
                damping = 1 + 4 * damping
            while not solve(information, damping, gradient, root, step) and damping < 1e18:
                damping = 1 + 4 * damping
            gain, longest = 0.0, 1.0
            for i in range(4):
                gain, longest = gain + step[i] * gradient[i] / 2, max(longest, abs(step[i]))
            if gain < 5e-9:
                break
            for i in range(4):
                trial[i] = theta[i] + step[i] / longest
        loglik[index] = best
        for i in range(4):
            solve(information, 0.0, unit[i], root, step)
            se[index, i] = math.exp(theta[i]) * math.sqrt(abs(step[i]))
    return loglik, se
