function [targets, duty] = kmpc_targets(voltage, c) %#codegen
% KMPC_TARGETS  The reference for z, the limits on u and a 1, and the steady duty, at a set-point (V).
% The current is the smaller root of the power balance  E I/2 = r I^2/2 + G V^2 + P.
E = c.rig.supply_peak;
power = c.rig.conductance * voltage ^ 2 + c.rig.load_power;
current = 4 * power / (E + sqrt(E ^ 2 - 8 * c.rig.resistance * power));
duty = [E - c.rig.resistance * current; -c.rig.omega * c.rig.inductance * current] / voltage;
targets = [-current / 2; c.rig.reactive_current / 2; voltage; 1 / voltage; ...
    c.limit_offsets + c.limit_moves .* [duty; duty]; 1];
end
