function result = kmpc_simulate(design, settling_periods)
% KMPC_SIMULATE  The design's scenario in closed loop with kmpc_step, on the averaged converter.
%
%     L di/dt = vac - r i - mu v        C dv/dt = mu i - G v - P/v
%
% The plant has the design values and dead time, but no noise, and none of the settings named in design.left_out.
% The inner loop measures the supply exactly, closes a phase jump in about a period, and rests during a dropout.
% A totem-pole gives only the supply's polarity, and opens every switch for one control period when that changes.
% design.events has rows of [time, load_power, conductance, supply_rms, frequency, voltage, dropout, phase_jump];
% NaN is no change. result.i_peak is the largest |i| since the previous sample, with the switching ripple.
if nargin < 2
    settling_periods = 20;
end
[c, memory] = kmpc_design(design);
rig = design.rig;
N = design.model.samples_per_period;
ticks = max(round(rig.control_frequency / (rig.frequency * N)), 1);   % control periods in a sample
% The bridge switches between the levels centre - swing and centre + swing, where centre has the duty's sign.
swing = 1 / (1 + ~strcmp(rig.topology, 'bipolar'));
centre = 1 - swing;
ripple_frequency = rig.switching_frequency * (1 + strcmp(rig.topology, 'unipolar'));
ripple_per_volt = 1 / (4 * swing * rig.inductance * ripple_frequency);
has_slow_leg = strcmp(rig.topology, 'totem-pole');
[lowest, highest] = deal(has_slow_leg - 1, 1);   % of the duty
present = [rig.load_power, rig.conductance, rig.supply_rms, rig.frequency, design.voltage];
count = c.hop * ceil((settling_periods + design.duration * rig.frequency) * N / c.hop);
rows = zeros(count, 6);
pending = reshape(memory.sent, 2, []);
events = design.events;
[t, i, v] = deal(-settling_periods / rig.frequency, 0, design.voltage);
tracks_current = strcmp(design.model.inputs, 'current');
[lead, supply_back, peak] = deal(0, -Inf, 0);   % lead: of the supply over the inner loop's phase (rad)

for k = 1:count
    while ~isempty(events) && events(1, 1) <= t + 1e-9
        changed = find(~isnan(events(1, 2:6)));
        present(changed) = events(1, 1 + changed);
        if size(events, 2) > 6 && ~isnan(events(1, 7))
            supply_back = max(supply_back, events(1, 1) + events(1, 7));
        end
        if size(events, 2) > 7 && ~isnan(events(1, 8))
            lead = mod(lead + events(1, 8) * pi / 180 + pi, 2 * pi) - pi;
        end
        events(1, :) = [];
    end
    supplied = t + 1e-9 >= supply_back;
    E = present(3) * sqrt(2) * supplied;
    if mod(k - 1, c.hop) == 0
        u = pending(:, 1);
        gain = overdrive(norm(u), design.flat_level);
    end
    for tick = 0:ticks - 1
        theta = 2 * pi * (k - 1 + (tick + [0, 0.5, 1]) / ticks) / N;
        slip = supplied * lead / (2 * pi);   % the share by which the inner loop's phase runs fast, to catch up
        h = 1 / (present(4) * N * ticks * (1 + slip));
        wave = u(1) * sin(theta) + u(2) * cos(theta);
        vac = E * sin(theta(2) + lead);
        switching = supplied;
        if has_slow_leg && highest ~= (vac >= 0)
            [lowest, highest, switching] = deal(-double(vac < 0), double(vac >= 0), false);
        end
        ripple = v * ripple_per_volt * (swing ^ 2 - (min(abs(vac) / v, 1) - centre) ^ 2);
        level = max(design.guard_level - design.limit_includes_ripple * ripple, 0);
        signs = min(max((i + [-ripple, ripple]) * rig.inductance / (swing * v * rig.dead_time + eps), -1), 1);
        dead = swing * rig.dead_time * ripple_frequency * sum(signs);
        holding = (vac - rig.resistance * i) / v - dead;   % the duty that keeps i as it is
        per_ampere = rig.inductance / (h * v);
        mu = wave(2);
        if tracks_current
            wanted = min(max(gain * wave, -level), level);
            mu = holding - per_ampere * (wanted(3) - 0.7 * (wanted(1) - i) - i);
        end
        if design.guard
            mu = min(max(mu, holding - 0.3 * per_ampere * (level - i)), holding + 0.3 * per_ampere * (level + i));
        end
        mu = min(max(mu, lowest), highest) * switching;
        if tick == 0
            rows(k, :) = [t, i, v, E * sin(theta(1) + lead), mu, max(peak, abs(i))];
            peak = 0;
        end
        s = min(max(mu + dead, lowest), highest);
        if ~switching   % the diodes take the current to zero
            s = min(max(per_ampere * i, -1), 1);
        end
        drain = present(2) * v + present(1) / v;
        halfway = v + h / 2 * (s * i - drain) / rig.capacitance;
        change = h * (vac - rig.resistance * i - s * halfway) / (rig.inductance + h * rig.resistance / 2);
        v = v + h * (s * (i + change / 2) - drain) / rig.capacitance;
        i = i + change;
        peak = max(peak, abs(i) + switching * v * ripple_per_volt * (swing ^ 2 - (abs(s) - centre) ^ 2));
        lead = lead - 2 * pi * present(4) * h * slip;
        t = t + h;
    end
    if mod(k, c.hop) == 0
        span = k - c.hop + 1:k;
        [answer, ~, memory] = kmpc_quiet_step(rows(span, 2), rows(span, 3), present(5), memory, c);
        pending = [pending(:, 2:end), answer];
    end
end
result = struct('name', design.name, 't', rows(:, 1), 'i', rows(:, 2), 'v', rows(:, 3), 'vac', rows(:, 4), ...
    'mu', rows(:, 5), 'i_peak', rows(:, 6));
end

function gain = overdrive(amplitude, level)
% The gain after which a sinusoid clipped at level keeps amplitude as its fundamental.
gain = 1;
if amplitude > level
    ratios = linspace(0.1, 1, 500);
    fundamentals = 2 / pi * level * (asin(ratios) ./ ratios + sqrt(1 - ratios .^ 2));
    gain = level / (amplitude * interp1(fundamentals, ratios, min(amplitude, fundamentals(1))));
end
end
