"""Textbook formulas in plain NumPy, which share no code with the product. States have the component first."""

import numpy as np

GAMMA = 1.4


def primitive(u):
    velocity = u[1:-1] / u[0]
    return u[0], velocity, (GAMMA - 1) * (u[-1] - u[0] * (velocity**2).sum(0) / 2)


def conserved(density, velocity, pressure):
    return np.array([density, *(density * velocity), pressure / (GAMMA - 1) + density * (velocity**2).sum(0) / 2])


def random_euler(rng, shape, spread):
    """Density and pressure within a factor of exp(spread) of 1."""
    noise = spread * rng.uniform(-1, 1, (len(shape) + 2, *shape))
    return conserved(np.exp(noise[0]), 0.3 + noise[1:-1], np.exp(noise[-1]))


def euler_flux(u, axis):
    _, velocity, pressure = primitive(u)
    flux = u * velocity[axis]
    flux[1 + axis] += pressure
    flux[-1] += pressure * velocity[axis]
    return flux


def sound(u):
    return np.sqrt(GAMMA * primitive(u)[2] / u[0])


def log_mean(a, b):
    ratio = (a - b) / (a + b)
    safe = np.where(ratio == 0, 0.5, ratio)
    return (a + b) / 2 * np.where(ratio == 0, 1, safe / np.arctanh(safe))


def central(left, right, axis):
    return (euler_flux(left, axis) + euler_flux(right, axis)) / 2


def dissipation(left, right, axis):
    return np.maximum(*(abs(u[1 + axis] / u[0]) + sound(u) for u in (left, right))) * (right - left) / 2


def chandrashekar(left, right, axis):
    (rho_l, v_l, p_l), (rho_r, v_r, p_r) = primitive(left), primitive(right)
    beta_l, beta_r, mean = rho_l / (2 * p_l), rho_r / (2 * p_r), (v_l + v_r) / 2
    mass = log_mean(rho_l, rho_r) * mean[axis]
    momentum = mean * mass
    momentum[axis] += (rho_l + rho_r) / (2 * (beta_l + beta_r))
    thermal = 1 / (2 * (GAMMA - 1) * log_mean(beta_l, beta_r))
    return np.array([mass, *momentum, (thermal - (v_l**2 + v_r**2).sum(0) / 4) * mass + (mean * momentum).sum(0)])


def signals(left, right, axis):
    speeds = [u[1 + axis] / u[0] + sign * sound(u) for sign in (-1, 1) for u in (left, right)]
    return np.minimum(*speeds[:2]), np.maximum(*speeds[2:])


def hll(left, right, axis):
    (s_l, s_r), f_l, f_r = signals(left, right, axis), euler_flux(left, axis), euler_flux(right, axis)
    between = (s_r * f_l - s_l * f_r + s_l * s_r * (right - left)) / (s_r - s_l)
    return np.where(s_l >= 0, f_l, np.where(s_r <= 0, f_r, between))


def hllc(left, right, axis):
    s_l, s_r = signals(left, right, axis)
    (rho_l, v_l, p_l), (rho_r, v_r, p_r) = primitive(left), primitive(right)
    a_l, a_r = rho_l * (s_l - v_l[axis]), rho_r * (s_r - v_r[axis])
    contact = (p_r - p_l + a_l * v_l[axis] - a_r * v_r[axis]) / (a_l - a_r)

    def behind(u, signal):
        rho, v, p = primitive(u)
        per_mass = u / rho
        per_mass[1 + axis] = contact
        per_mass[-1] += (contact - v[axis]) * (contact + p / (rho * (signal - v[axis])))
        return euler_flux(u, axis) + signal * (rho * (signal - v[axis]) / (signal - contact) * per_mass - u)

    subsonic = np.where(contact >= 0, behind(left, s_l), behind(right, s_r))
    return np.where(s_l >= 0, euler_flux(left, axis), np.where(s_r <= 0, euler_flux(right, axis), subsonic))


EULER_FLUXES = {
    "central": central,
    "rusanov": lambda *face: central(*face) - dissipation(*face),
    "chandrashekar": chandrashekar,
    "chandrashekar-es": lambda *face: chandrashekar(*face) - dissipation(*face),
    "hll": hll,
    "hllc": hllc,
}


def divergence(face_flux, u, spacing):
    """On a periodic grid, whose arrays end with x."""
    total = 0
    for axis, width in enumerate(spacing):
        flux = face_flux(u, np.roll(u, -1, -1 - axis), axis)
        total = total + (flux - np.roll(flux, 1, -1 - axis)) / width
    return total
