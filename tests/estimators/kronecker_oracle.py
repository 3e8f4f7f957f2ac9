"""Roy's model with every matrix written out, and a general-purpose optimiser."""

import numpy as np
from scipy import linalg, optimize, stats

ELEMENTS = [
    np.array(m, dtype=float) for m in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]])
]


class Dense:
    """All the readings as one vector."""

    def __init__(self, data):
        frame = data.to_frame()
        subject, reading = frame["subject"].to_numpy(), frame["reading"].to_numpy()
        self.y = frame["value"].to_numpy()
        self.x = np.eye(2)[(frame["method"] == data.methods[1]).to_numpy(int)]
        self.same_subject = subject[:, None] == subject
        self.same_reading = self.same_subject & (reading[:, None] == reading)

    def covariance(self, between, within):
        x = self.x
        return self.same_subject * (x @ between @ x.T) + self.same_reading * (x @ within @ x.T)

    def log_likelihood(self, between, within):
        """With the means profiled out."""
        lower = linalg.cholesky(self.covariance(between, within), lower=True)
        whitened = linalg.solve_triangular(lower, np.c_[self.x, self.y], lower=True)
        x, y = whitened[:, :2], whitened[:, 2]
        residuals = y - x @ np.linalg.lstsq(x, y)[0]
        constant = len(y) * np.log(2 * np.pi)
        return -(residuals @ residuals + constant) / 2 - np.log(lower.diagonal()).sum()

    def maximum(self, *, linked=True, **ratios):
        """With the SDs of `between`, `within` or `total` in a given ratio, test over reference."""
        scale = self.y.std()

        def matrices(t):
            d, s = scale * t[:2], scale * np.exp(t[3:5])
            between = np.outer(d, d) * np.where(np.eye(2), 1, np.cos(t[2]))
            within = np.outer(s, s) * np.where(np.eye(2), 1, np.tanh(t[5]) * linked)
            return {"between": between, "within": within, "total": between + within}

        def gaps(t):
            found = matrices(t)
            return [np.log(found[k][1, 1] / found[k][0, 0] / r**2) for k, r in ratios.items()]

        result = optimize.minimize(
            lambda t: -self.log_likelihood(matrices(t)["between"], matrices(t)["within"]),
            [1, 1, 0.5, -1, -1, 0],
            method="SLSQP",
            bounds=[(0.05, 5), (0.05, 5), (None, None), (-4, 1), (-4, 1), (-3, 3)],
            constraints=[{"type": "eq", "fun": gaps}] if ratios else [],
            options={"ftol": 1e-11, "maxiter": 300},
        )
        return -result.fun

    def kenward_roger(self, fit):
        """The bias's SE, df and p-value, and the SE of the reference method's error variance."""
        zero, derivatives = np.zeros((2, 2)), []
        for structure, linked, side in ((fit.within, fit.linked, 1), (fit.between, True, 0)):
            own = [ELEMENTS[0], ELEMENTS[2]] if structure == "unstructured" else [np.eye(2)]
            for element in own + [ELEMENTS[1]] * linked:
                derivatives.append(self.covariance(*((zero, element) if side else (element, zero))))
        inverse = np.linalg.inv(self.covariance(fit.parameters.between, fit.parameters.within))
        vx = inverse @ self.x
        phi = np.linalg.inv(self.x.T @ vx)
        projection = inverse - vx @ phi @ vx.T
        py, turned = projection @ self.y, [inverse @ g for g in derivatives]
        information = np.array([[np.sum(a * b.T) / 2 for a in turned] for b in turned])
        if not fit.singular:
            moved = np.array([g @ py for g in derivatives])
            information = moved @ projection @ moved.T - information
        w, contrast = np.linalg.inv(information), np.array([-1, 1])
        weights = vx @ phi @ contrast
        images = np.array([g @ weights for g in derivatives])
        variance, slopes = contrast @ phi @ contrast, images @ weights
        se = np.sqrt(variance + 2 * np.sum(w * (images @ projection @ images.T)))
        df = 2 * variance**2 / (slopes @ w @ slopes)
        return se, df, 2 * stats.t.sf(abs(weights @ self.y) / se, df), np.sqrt(w[0, 0])
