//! `model.parameters` in the kinds that are given by plain numbers.

use crate::support::{Folder, results};

#[test]
fn expressions_in_parameters_give_the_results_of_their_values() {
    for (model, observable) in [
        ("kind = 'chain', rates = [[0, #], [3, 0]]", "kind = 'custom', jump = [[0, #], [0, 0]], state = [#, 1]"),
        ("kind = 'chain', probabilities = [[#, 0.75], [1, 0]]", "kind = 'activity'"),
        ("kind = 'walk', radius = 2, forward = #, backward = 1", "kind = 'current'"),
        ("kind = 'network', species.X = 0, reaction = [{ equation = '0 -> X', rate = # }]", "kind = 'activity'"),
        ("kind = 'iid', distribution = 'normal', mean = #, sd = #", "kind = 'occupation'"),
        ("kind = 'recursion', distribution = 'bernoulli', p = #, next = 'x/2 + z'", "kind = 'occupation'"),
    ] {
        let config = format!(
            "model = {{ {model}, parameters.a = 0.5 }}
            observable = {{ {observable} }}
            run = {{ k = 0.5, clones = 16, time = 10, seed = 1 }}"
        );
        let run = |value: &str| results(&Folder::with(config.replace('#', value)).changed("run", ""));
        assert_eq!(run("'a^2'"), run("0.25"), "{model}");
    }
}
