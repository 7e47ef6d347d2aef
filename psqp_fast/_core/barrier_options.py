"""The constants of the interior-point method, with the names and defaults of Ipopt's options.

Numbers in parentheses are equations, and those after § sections, of Wächter and Biegler (2006).
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class BarrierOptions:
    # Scaling, §3.8
    nlp_scaling_method: str = "gradient-based"
    obj_scaling_factor: float = 1.0
    nlp_scaling_max_gradient: float = 100.0
    nlp_scaling_min_value: float = 1e-8

    # The start, §3.5 and §3.6
    bound_relax_factor: float = 1e-8
    bound_push: float = 1e-2
    bound_frac: float = 1e-2
    slack_bound_push: float = 1e-2
    slack_bound_frac: float = 1e-2
    bound_mult_init_method: str = "constant"
    bound_mult_init_val: float = 1.0
    constr_mult_init_max: float = 1e3
    warm_start_init_point: str = "no"
    warm_start_bound_push: float = 1e-3
    warm_start_bound_frac: float = 1e-3
    warm_start_slack_bound_push: float = 1e-3
    warm_start_slack_bound_frac: float = 1e-3
    warm_start_mult_bound_push: float = 1e-3
    # Not Ipopt's. A slack starts as far inside its bound as its row is outside: at a small μ it would block each step.
    mirror_slacks: bool = False
    relax_confined: bool = False  # whether x's bounds give way even though the model sees x clipped to them

    # The end (5), (6)
    s_max: float = 100.0
    constr_viol_tol: float = 1e-4

    # The barrier parameter (7), (8), (16) and §3.7
    mu_init: float = 0.1
    barrier_tol_factor: float = 10.0
    mu_linear_decrease_factor: float = 0.2
    mu_superlinear_decrease_power: float = 1.5
    mu_allow_fast_monotone_decrease: str = "yes"
    tau_min: float = 0.99
    kappa_sigma: float = 1e10
    kappa_d: float = 1e-5

    # Inertia correction, §3.1
    first_hessian_perturbation: float = 1e-4
    min_hessian_perturbation: float = 1e-20
    max_hessian_perturbation: float = 1e20
    perturb_inc_fact_first: float = 100.0
    perturb_inc_fact: float = 8.0
    perturb_dec_fact: float = 1 / 3
    jacobian_regularization_value: float = 1e-8
    jacobian_regularization_exponent: float = 0.25
    perturb_always_cd: str = "no"

    # The filter line search, §2.3 and §2.4
    theta_max_fact: float = 1e4
    theta_min_fact: float = 1e-4
    gamma_theta: float = 1e-5
    gamma_phi: float = 1e-8
    eta_phi: float = 1e-8
    delta: float = 1.0
    s_theta: float = 1.1
    s_phi: float = 2.3
    obj_max_inc: float = 5.0
    alpha_min_frac: float = 0.05
    alpha_red_factor: float = 0.5
    accept_every_trial_step: str = "no"
    max_soc: int = 4
    kappa_soc: float = 0.99

    # The two heuristics of §3.2, and tiny steps, §3.9
    max_filter_resets: int = 5
    filter_reset_trigger: int = 5
    watchdog_shortened_iter_trigger: int = 10
    watchdog_trial_iter_max: int = 3
    tiny_step_tol: float = 10 * 2.0**-52
    tiny_step_y_tol: float = 1e-2

    # Restoration, §3.3
    soft_resto_pderror_reduction_factor: float = 0.9999
    max_soft_resto_iters: int = 10
    required_infeasibility_reduction: float = 0.9
    resto_penalty_parameter: float = 1e3
    resto_proximity_weight: float = 1.0
    bound_mult_reset_threshold: float = 1e3
