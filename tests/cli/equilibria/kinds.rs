//! Kinds of model, each with random parts and rates, and with what is known of its equilibrium.

use super::network::Network;

pub type Kind = (&'static str, fn(&mut Network));

pub const KINDS: [Kind; 14] = [
    ("compartments", compartments),
    ("two endemic states", two_endemic_states),
    ("patches", patches),
    ("strains", strains),
    ("immune responses", immune_responses),
    ("logistic host", logistic_host),
    ("vectors", vectors),
    ("negative states", negative_states),
    ("delays that hold mass", delays_that_hold_mass),
    ("delayed feedback", delayed_feedback),
    ("food webs", food_webs),
    ("oscillators", oscillators),
    ("basins", basins),
    ("reactions", reactions),
];

const ENDEMIC_ABOVE_THRESHOLD: &str = "R0 < 1 or equilibrium(I) > 0";

fn names(net: &Network) -> Vec<String> {
    net.states.iter().map(|(name, _)| name.clone()).collect()
}

/// Births into `S`, and deaths from every state so far.
fn turn_over(net: &mut Network, births: &str) {
    net.parameter("mu", 1e-7, 0.1);
    net.flow("", "S", &format!("mu * {births}"));
    names(net).iter().for_each(|state| net.flow(state, "", &format!("mu * {state}")));
}

/// SEIR with any of stages, hospital, waning, vaccination, reinfection, deaths and saturation.
fn compartments(net: &mut Network) {
    let seed = net.chance.between(1e-14, 0.1);
    net.state("S", 1.0 - seed);
    net.infected("I", seed);
    net.state("R", 0);
    let mut entry = "I".to_owned();
    for stage in (0..net.chance.below(4)).map(|k| format!("E{k}")) {
        net.infected(&stage, 0);
        net.passage(&stage, &entry, 1e-3, 1e3);
        entry = stage;
    }
    net.passage("I", "R", 0.01, 1.0);
    if net.chance.coin() {
        net.infected("H", 0);
        net.passage("I", "H", 1e-4, 0.1);
        net.passage("H", "R", 1e-3, 1.0);
    }
    if net.chance.coin() {
        net.state("V", 0);
        net.passage("S", "V", 1e-6, 1e-2);
        net.passage("V", "S", 1e-4, 0.1);
        let leak = net.rate(0.01, 0.3);
        net.flow("V", &entry, &format!("{leak} * force * V"));
    }
    net.parameter("beta", 0.05, 100.0);
    net.define("N", &names(net).join(" + "));
    let force =
        ["beta*I", "beta*I/N", "beta*I/(1 + 50*I)", "beta*I*exp(-9*I)"][net.chance.below(4)];
    net.define("force", force);
    net.flow("S", &entry, "force * S");
    if net.chance.coin() {
        let reinfection = net.rate(0.01, 2.0);
        net.flow("R", &entry, &format!("{reinfection} * force * R"));
    }
    let demography = net.chance.below(3);
    if demography == 0 || net.chance.coin() {
        net.passage("R", "S", 1e-6, 0.1);
    }
    match demography {
        0 => {}
        1 => turn_over(net, "N"),
        _ => {
            turn_over(net, "1");
            net.passage("I", "", 1e-6, 0.1);
        }
    }
    if demography < 2 {
        net.claim("equilibrium(N)", "1");
    }
    net.claim_true(ENDEMIC_ABOVE_THRESHOLD);
}

/// Backward bifurcations in which the prevalence solves a quadratic, whose larger root is wanted.
fn two_endemic_states(net: &mut Network) {
    net.state("S", 0.99);
    net.infected("I", 0.01);
    let [k2, k1, k0] = if net.chance.coin() {
        net.infected("L", 0);
        for (name, low, high) in [("beta", 3.0, 40.0), ("mu", 1e-3, 0.03), ("p", 1e-3, 0.1)] {
            net.parameter(name, low, high);
        }
        for (name, low, high) in
            [("v", 1e-5, 6e-3), ("c", 0.5, 3.0), ("d", 0.01, 0.4), ("q", 0.1, 2.0)]
        {
            net.parameter(name, low, high);
        }
        net.flow("", "S", "mu");
        ["S", "L", "I"].into_iter().for_each(|state| net.flow(state, "", &format!("mu * {state}")));
        net.flow("S", "L", "(1 - p) * beta * I * S");
        net.flow("S", "I", "p * beta * I * S");
        net.flow("L", "I", "q * beta * I * L");
        net.flow("L", "I", "v * L");
        net.flow("I", "L", "c * I");
        net.flow("I", "", "d * I");
        [
            "q*beta*(mu + d)/mu",
            "mu + d + c + v*(mu + d)/mu - q*(beta - mu - d)",
            "mu*(mu + d + c)/beta - p*mu - v*(1 - (mu + d)/beta)",
        ]
    } else {
        // Treatment saturates at a prevalence of h.
        for (name, low, high) in
            [("beta", 0.1, 2.0), ("g", 0.03, 0.3), ("c", 0.1, 5.0), ("h", 1e-9, 0.3)]
        {
            net.parameter(name, low, high);
        }
        net.flow("S", "I", "beta * S * I");
        net.flow("I", "S", "g * I");
        net.flow("I", "S", "c * h * I/(h + I)");
        ["beta", "beta*h + g - beta", "h*(g + c - beta)"]
    };
    [("k2", k2), ("k1", k1), ("k0", k0)]
        .into_iter()
        .for_each(|(name, value)| net.define(name, value));
    net.define("root", "sqrt(abs(k1^2 - 4*k2*k0))");
    net.define("upper", "if(k1 < 0, (root - k1)/(2*k2), -2*k0/(root + k1))");
    net.claim("equilibrium(I)", "if(k1^2 > 4*k2*k0, max(upper, 0), 0)");
}

/// A ring or a chain of patches, of very different sizes and hardly coupled.
fn patches(net: &mut Network) {
    let (count, is_ring) = (2 + net.chance.below(4), net.chance.coin());
    net.parameter("mu", 1e-6, 0.02);
    for k in 0..count {
        let (s, i, size) = (format!("S{k}"), format!("I{k}"), net.rate(1.0, 1e6));
        net.state(&s, &size);
        net.infected(&i, if k == 0 { "1e-6" } else { "0" });
        net.flow("", &s, &format!("mu * {size}"));
        net.flow(&s, "", &format!("mu * {s}"));
        net.passage(&i, "", 0.05, 0.5);
        let (within, between) = (net.rate(0.02, 2.0), net.rate(1e-12, 0.1));
        net.flow(&s, &i, &format!("{within} * {s} * {i}/{size}"));
        if is_ring || k > 0 {
            net.flow(&s, &i, &format!("{between} * {s} * I{}/{size}", (k + count - 1) % count));
        }
    }
    // In a chain too, infection anywhere reaches the last patch.
    net.claim(&format!("if(equilibrium(I{}) > 0, 1, 0)", count - 1), "if(R0 > 1, 1, 0)");
}

/// Strains that exclude each other or, with superinfection, may coexist.
fn strains(net: &mut Network) {
    let (count, displace, latent) = (2 + net.chance.below(3), net.chance.coin(), net.chance.coin());
    net.state("S", 1);
    net.parameter("mu", 1e-6, 0.05);
    net.flow("", "S", "mu");
    net.flow("S", "", "mu * S");
    net.parameter("s", 1e-2, 30.0);
    for k in 0..count {
        let (i, e, seed) = (format!("I{k}"), format!("E{k}"), net.chance.below(2) as f64 * 1e-3);
        net.infected(&i, seed);
        net.parameter(&format!("b{k}"), 0.05, 3.0);
        net.parameter(&format!("g{k}"), 0.03, 0.5);
        net.flow(&i, "", &format!("g{k} * {i}"));
        if latent && !displace {
            net.infected(&e, 0);
            net.passage(&e, &i, 1e-3, 10.0);
        }
        net.flow("S", if latent && !displace { &e } else { &i }, &format!("b{k} * S * {i}"));
        let mut growth = format!("b{k}*S - g{k}");
        for j in (0..count).filter(|&j| displace && j != k) {
            if j < k {
                net.flow(&format!("I{j}"), &i, &format!("s * b{k} * I{j} * {i}"));
            }
            growth += &if j < k { format!(" + s*b{k}*I{j}") } else { format!(" - s*b{j}*I{j}") };
        }
        net.claim_saturated(&i, &growth);
        if !displace {
            let others = (0..count).filter(|&j| j != k);
            let rival = others.fold("1".to_owned(), |best, j| format!("max({best}, b{j}/g{j})"));
            net.claim(
                &format!("equilibrium({i})"),
                &format!("if(b{k}/g{k} > {rival}, mu*(1/g{k} - 1/b{k}), 0)"),
            );
        }
    }
}

/// Virus in a host, with killer cells and antibodies that may each be absent from the start.
fn immune_responses(net: &mut Network) {
    net.parameter("lam", 1.0, 1e5);
    net.parameter("d", 1e-3, 0.1);
    net.parameter("beta", 1e-7, 0.1);
    net.state("x", "lam/d");
    net.infected("I", 0);
    net.infected("v", 1e-3);
    net.flow("", "x", "lam");
    net.flow("x", "", "d * x");
    net.flow("x", "I", "beta * x * v");
    net.passage("I", "", 0.1, 2.0);
    net.passage("v", "", 1.0, 50.0);
    let burst = net.rate(1.0, 1e4);
    net.flow("", "v", &format!("{burst} * I"));
    for (response, target) in [("z", "I"), ("w", "v")] {
        let (is_present, start) = (net.chance.unit() < 0.75, net.chance.between(1e-12, 10.0));
        let [growth, decay, killing] =
            [(1e-6, 1.0), (0.01, 1.0), (1e-4, 1.0)].map(|(a, b)| net.rate(a, b));
        net.state(response, if is_present { start } else { 0.0 });
        net.flow("", response, &format!("{growth} * {target} * {response}"));
        net.flow(response, "", &format!("{decay} * {response}"));
        net.flow(target, "", &format!("{killing} * {target} * {response}"));
        match is_present {
            true => net.claim_saturated(response, &format!("{growth}*{target} - {decay}")),
            false => net.claim(&format!("equilibrium({response})"), "0"),
        }
    }
    net.claim_true(ENDEMIC_ABOVE_THRESHOLD);
}

/// A host that grows logistically, often into cycles, and perhaps a predator of the infected.
fn logistic_host(net: &mut Network) {
    for (name, low, high) in
        [("r", 1e-3, 3.0), ("K", 10.0, 1e6), ("beta", 1e-4, 0.1), ("a", 0.01, 1.0)]
    {
        net.parameter(name, low, high);
    }
    net.state("S", 10);
    net.infected("I", 1);
    net.flow("", "S", "r * S");
    net.flow("S", "", "r * S * S/K");
    net.flow("I", "", "a * I");
    let entry = if net.chance.coin() { "E" } else { "I" };
    net.flow("S", entry, "beta * S * I");
    if entry == "E" {
        net.infected("E", 0);
        net.passage("E", "I", 1e-3, 1.0);
    }
    let alone = "r*max(1 - a/(beta*K), 0)/beta";
    let predator = net.chance.below(3);
    if predator > 0 {
        net.state("P", predator - 1);
        net.parameter("h", 1e-3, 0.1);
        net.parameter("m", 0.01, 0.3);
        net.flow("I", "P", "h * I * P");
        net.flow("P", "", "m * P");
    }
    net.claim(
        "equilibrium(I)",
        &if predator == 2 { format!("min({alone}, m/h)") } else { alone.to_owned() },
    );
}

/// Hosts and far faster vectors, each a closed population.
fn vectors(net: &mut Network) {
    for (name, low, high) in
        [("a", 0.01, 1.0), ("c", 0.01, 1.0), ("r", 1e-5, 0.1), ("g", 0.03, 3.0), ("M", 1e-3, 1e3)]
    {
        net.parameter(name, low, high);
    }
    net.state("S", 0.999);
    net.infected("I", 0.001);
    net.state("U", "M");
    net.infected("W", 0);
    let (hosts, adults) = if net.chance.coin() { ("(S + I)", "(U + W)") } else { ("1", "M") };
    net.flow("S", "I", &format!("a * W * S/{hosts}"));
    net.flow("I", "S", "r * I");
    net.flow("U", "W", &format!("c * U * I/{hosts}"));
    net.flow("", "U", &format!("g * {adults}"));
    ["U", "W"].into_iter().for_each(|state| net.flow(state, "", &format!("g * {state}")));
    net.define("cycle", "M*a*c/(r*g)");
    net.claim("equilibrium(I)", "max(cycle - 1, 0)/(cycle + c/g)");
    net.claim("equilibrium(U + W)", "M");
    net.claim("critical(a)", "a/cycle");
}

/// The logarithm of a contact factor falls, at once or through a damped oscillator.
fn negative_states(net: &mut Network) {
    net.state("S", 0.99);
    net.infected("I", 0.01);
    turn_over(net, "1");
    net.passage("I", "", 0.03, 0.3);
    for (name, low, high) in [("beta", 0.05, 5.0), ("caution", 1e-3, 1e4), ("fade", 1e-3, 1.0)] {
        net.parameter(name, low, high);
    }
    net.state("u", 0);
    net.flow("S", "I", "beta * exp(u) * S * I");
    let pushed = if net.chance.coin() { "u" } else { "v" };
    if pushed == "v" {
        net.state("v", 0);
        net.flow("", "u", "v");
        net.passage("v", "", 0.01, 1.0);
    }
    net.flow(pushed, "", "caution * I");
    net.flow(pushed, "", "fade * u");
    net.claim("equilibrium(u)", "-caution*equilibrium(I)/fade");
    net.claim_true(ENDEMIC_ABOVE_THRESHOLD);
}

/// A closed population with a fixed immune period, a fixed latent period or both, and any history.
fn delays_that_hold_mass(net: &mut Network) {
    for (name, low, high) in [
        ("beta", 0.4, 2.0),
        ("g", 0.03, 0.1),
        ("tau", 0.1, 30.0),
        ("lag", 0.1, 5.0),
        ("r", 0.01, 1.0),
    ] {
        net.parameter(name, low, high);
    }
    net.state("S", 0.99);
    net.state("I", 0.01);
    if net.chance.coin() {
        net.infected.push("I".to_owned());
    }
    // Each history, with its integral over the last T.
    let (history, integral) = [
        ("0.01", "0.01*T"),
        ("0", "0"),
        ("0.01*exp(r*@)", "0.01*(1 - exp(-r*T))/r"),
        ("if(@ > -r, 0.01, 0)", "0.01*min(r, T)"),
    ][net.chance.below(4)];
    net.histories.push(("I".to_owned(), history.to_owned()));
    let (mut total, mut held, periods) = ("1".to_owned(), "1".to_owned(), 1 + net.chance.below(3));
    if periods & 1 == 1 {
        net.flow("I", "", "g * I");
        net.flow("", "S", "g * I(~tau)");
        total += &format!(" + g*{}", integral.replace('T', "tau"));
        held += " + g*tau";
    } else {
        net.flow("I", "S", "g * I");
    }
    if periods & 2 == 2 {
        net.flow("S", "", "beta * S * I");
        net.flow("", "I", "beta * S(~lag) * I(~lag)");
        total += &format!(" + 0.99*beta*{}", integral.replace('T', "lag"));
        held += " + g*lag";
    } else {
        net.flow("S", "I", "beta * S * I");
    }
    net.claim("equilibrium(I)", &format!("({total} - g/beta)/({held})"));
}

/// Identical patches of Hutchinson's equation, whose roots cross together. They grow from their history
/// alone if they start empty, as Nicholson's blowflies can.
fn delayed_feedback(net: &mut Network) {
    for (name, low, high) in
        [("r", 0.01, 10.0), ("K", 1e-3, 1e6), ("tau", 0.01, 0.3), ("p", 20.0, 500.0)]
    {
        net.parameter(name, low, high);
    }
    let is_logistic = net.chance.coin();
    for x in (0..1 + net.chance.below(3)).map(|k| format!("x{k}")) {
        net.state(&x, f64::from(is_logistic));
        net.histories.push((x.clone(), "1".to_owned()));
        let [gain, loss] = match is_logistic {
            true => [format!("r * {x}"), format!("r * {x} * {x}(~tau)/K")],
            false => [format!("p * r * {x}(~tau) * exp(-{x}(~tau)/K)"), format!("r * {x}")],
        };
        net.flow("", &x, &gain);
        net.flow(&x, "", &loss);
        net.claim(&format!("equilibrium({x})"), if is_logistic { "K" } else { "K*log(p)" });
    }
    net.define("speed", if is_logistic { "1" } else { "sqrt((log(p) - 1)^2 - 1)" });
    net.claim("hopf_frequency(tau)/pace", "r*speed");
    net.claim("cos(hopf(tau)*r*speed) + 1", if is_logistic { "1" } else { "1 + 1/(1 - log(p))" });
    net.claim_true("hopf(tau)*r*speed < pi");
}

/// A food chain with saturating predators, some absent. Self-limitation makes its saturated
/// equilibrium unique; with two species so does the form of the isoclines.
fn food_webs(net: &mut Network) {
    let count = 2 + net.chance.below(4);
    let mut growths = vec![String::new(); count];
    for k in 0..count {
        let (x, own) = (format!("x{k}"), net.rate(0.01, 1.0));
        net.flow(
            if k == 0 { "" } else { &x },
            if k == 0 { &x } else { "" },
            &format!("{own} * {x}"),
        );
        growths[k] += &format!("{}{own}", if k == 0 { "" } else { "-" });
        if k == 0 || count > 2 {
            let crowding = net.rate(1e-6, 0.1);
            net.flow(&x, "", &format!("{crowding} * {x} * {x}"));
            growths[k] += &format!(" - {crowding}*{x}");
        }
        if k > 0 {
            let (prey, mut attack) = (format!("x{}", k - 1), net.rate(0.01, 3.0));
            if count == 2 {
                attack += &format!("/(1 + {}*x0)", net.rate(1e-3, 1.0));
            }
            net.flow(&prey, &x, &format!("{prey} * {x} * {attack}"));
            growths[k] += &format!(" + {prey}*{attack}");
            growths[k - 1] += &format!(" - {x}*{attack}");
        }
    }
    for (k, growth) in growths.iter().enumerate() {
        let (x, is_present, start) =
            (format!("x{k}"), k == 0 || net.chance.unit() < 0.85, net.chance.between(1e-9, 1e3));
        net.state(&x, if is_present { start } else { 0.0 });
        match is_present {
            true => net.claim_saturated(&x, growth),
            false => net.claim(&format!("equilibrium({x})"), "0"),
        }
    }
}

/// One equilibrium, mostly inside a cycle and far from the start.
fn oscillators(net: &mut Network) {
    for name in ["x", "y"] {
        let start = net.chance.between(1e-3, 10.0);
        net.state(name, start);
    }
    net.parameter("a", 0.01, 3.0);
    net.parameter("b", 0.1, 400.0);
    let (flows, x): (&[_], _) = match net.chance.below(4) {
        // The Brusselator.
        0 => (&[("", "x", "a"), ("x", "", "x"), ("x", "y", "b * x"), ("y", "x", "x * x * y")], "a"),
        // Sel'kov's glycolysis.
        1 => (
            &[("", "y", "a"), ("y", "x", "0.1 * y/b"), ("y", "x", "x * x * y"), ("x", "", "x")],
            "a",
        ),
        // Van der Pol's, around the origin.
        2 => {
            (&[("", "x", "y"), ("y", "", "x"), ("", "y", "b * y"), ("y", "", "b * x * x * y")], "0")
        }
        // FitzHugh and Nagumo's.
        _ => (
            &[
                ("", "x", "b * x"),
                ("x", "", "b * x^3/3"),
                ("x", "", "b * y"),
                ("", "y", "x"),
                ("", "y", "a"),
            ],
            "-a",
        ),
    };
    flows.iter().for_each(|(from, to, rate)| net.flow(from, to, rate));
    net.claim("equilibrium(x)", x);
    if flows[0] == ("", "x", "a") {
        net.claim("hopf(b, 0.1, 50)", "1 + a^2");
        net.claim("hopf_frequency(b, 0.1, 50)/pace", "a");
    }
}

/// Two attractors, between which the start decides. A long run says which.
fn basins(net: &mut Network) {
    for name in ["x", "y"] {
        let start = net.rate(0.02, 2.0);
        net.state(name, start);
    }
    net.parameter("a", 0.3, 3.0);
    net.parameter("b", 0.1, 10.0);
    let flows: &[_] = match net.chance.below(4) {
        // Competitors that each harm the other more than themselves.
        0 => &[("", "x", "x * (1 - x - (1 + a)*y)"), ("", "y", "b * y * (1 - y - 2*x)")],
        // Genes that repress each other.
        1 => &[
            ("", "x", "(3 + a)/(1 + y^3)"),
            ("x", "", "x"),
            ("", "y", "b * 4/(1 + x^3)"),
            ("y", "", "b * y"),
        ],
        // A host with an Allee effect, and a parasite.
        2 => &[
            ("", "x", "x * (x - 0.3) * (1 - x)"),
            ("x", "y", "x * y"),
            ("y", "", "(0.72 + 0.02*a) * y"),
        ],
        // A ball that rolls between two wells for a while.
        _ => &[("", "x", "y"), ("", "y", "x"), ("y", "", "x^3"), ("y", "", "0.2 * a * y")],
    };
    flows.iter().for_each(|(from, to, rate)| net.flow(from, to, rate));
    // The balances here are products of sums, whose terms `claim_rest` cannot see.
    net.duration = Some(4e3);
    net.claim_true("abs(equilibrium(x) - final(x)) + abs(equilibrium(y) - final(y)) < 1e-5");
}

/// Binding and conversion by mass action, at rates over twelve decades. Each reaction is balanced
/// at the one equilibrium with the right totals.
fn reactions(net: &mut Network) {
    net.is_stiff = true;
    let mut contents: Vec<[usize; 2]> = vec![[1, 0], [0, 1]];
    for name in ["c0", "c1"] {
        let start = net.rate(1e-6, 1e3);
        net.state(name, start);
    }
    for new in 2..3 + net.chance.below(5) {
        let (product, [a, b]) = (format!("c{new}"), [0; 2].map(|_| net.chance.below(new)));
        let sources = if new == 2 {
            vec![0, 1]
        } else if net.chance.coin() {
            vec![a]
        } else {
            vec![a, b]
        };
        let [forward, back] = [0; 2].map(|_| net.rate(1e-6, 1e6));
        let forward = sources.iter().fold(forward, |rate, k| format!("{rate} * c{k}"));
        let back = format!("{back} * {product}");
        net.state(&product, 0);
        for (sign, state) in sources.iter().map(|k| (0, format!("c{k}"))).chain([(1, product)]) {
            net.flow("", &state, [&back, &forward][sign]);
            net.flow(&state, "", [&forward, &back][sign]);
        }
        contents.push([0, 1].map(|part| sources.iter().map(|&k| contents[k][part]).sum()));
    }
    for part in 0..2 {
        let terms: Vec<String> =
            contents.iter().enumerate().map(|(k, held)| format!("{}*c{k}", held[part])).collect();
        net.claim(&format!("equilibrium({})", terms.join(" + ")), &format!("k{part}"));
    }
}
