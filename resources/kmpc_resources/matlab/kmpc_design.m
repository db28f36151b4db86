function [c, memory] = kmpc_design(design)
% KMPC_DESIGN  The constants and the first memory of kmpc_step. Both hold numbers of fixed size only.
%
% Change design.q, design.r, design.horizon or design.model.A and B first, to try another tuning or model.
% The QP is: minimise U' H U / 2 + (F p)' U subject to G U <= W p, where U stacks the planned inputs and
% p = [state; disturbances; the delay + 1 latest inputs; reference; input limits; 1].
model = design.model;
c = kmpc_observables(model.dictionary, model.samples_per_period);
c.A = model.A;
c.B = model.B;
c.rig = design.rig;
c.limit_offsets = design.u_limit_offsets;
c.limit_moves = design.u_limit_moves;
c.observer = design.observer;
measured = size(c.factors, 1);
if isempty(c.observer.F)   % one idle state keeps every size above zero
    c.observer = struct('F', 0, 'D', zeros(measured, 1), 'K', zeros(1, measured));
end

cycle = size(c.input_maps, 3);
for slot = 1:cycle
    [H(:, :, slot), F(:, :, slot), G(:, :, slot), W(:, :, slot), slacks] = condense(design, c, slot, measured);
end
[c.H, c.F, c.G, c.W, c.slacks] = deal(H, F, G, W, slacks);

% The first state, as if z and u had held for long, is start_z z + start_u u + start_one.
states = size(c.A, 1);
chosen = model.dictionary;
c.start_z = zeros(states, measured);
c.start_z(1:measured * (chosen.delays + 1), :) = repmat(eye(measured), chosen.delays + 1, 1);
c.start_u = zeros(states, 2, cycle);
for slot = 1:cycle
    for lag = 0:chosen.input_delays - 1
        rows = measured * (chosen.delays + 1) + lag * size(c.B, 2) + (1:size(c.B, 2));
        c.start_u(rows, :, slot) = c.input_maps(:, :, mod(slot - 1 - lag, cycle) + 1);
    end
end
c.start_one = [zeros(states - 1, 1); chosen.constant];

[targets, u] = kmpc_targets(design.voltage, c);
if strcmp(model.inputs, 'current')
    u = [-2 * targets(1); 2 * targets(2)];
end
u = min(max(u, targets(5:6)), targets(7:8));
memory = struct('signals', nan(c.window, 3), 'state', zeros(states, 1), ...
    'disturbance', zeros(size(c.observer.F, 1), 1), 'sent', repmat(u, design.delay + 1, 1), ...
    'update', 0, 'started', 0);
end

function [H, F, G, W, slacks] = condense(design, c, slot, measured)
Np = design.horizon;
states = size(c.A, 1);
n = states + size(c.observer.F, 1);
A = blkdiag(c.A, c.observer.F);
A(1:measured, states + 1:n) = c.observer.D * c.observer.F;
B = @(ahead) [c.B * c.input_maps(:, :, mod(slot - 1 + ahead, size(c.input_maps, 3)) + 1); zeros(n - states, 2)];

pick = eye(n + 2 * (design.delay + 1) + 9);
free = pick(1:n, :);
for pending = 1:design.delay   % inputs that were sent but have not acted yet
    free = A * free + B(pending) * pick(n + 2 * pending + (1:2), :);
end
forced = zeros(n, 2 * Np);
outputs = eye(4, n) .* ((1:4)' <= measured);
[Zp, Zu] = deal([]);           % z1 to z4 at steps 1 to Np are Zp p + Zu U
for step = 1:Np
    free = A * free;
    forced = A * forced;
    forced(:, 2 * step - 1:2 * step) = B(design.delay + step);
    Zp = [Zp; outputs * free];
    Zu = [Zu; outputs * forced];
end

previous = pick(end - 10:end - 9, :);
reference = pick(end - 8:end - 5, :);
moves = eye(2 * Np) - [zeros(2, 2 * Np); eye(2 * Np - 2, 2 * Np)];
Q = diag(repmat(design.q, Np, 1));
R = diag(repmat(design.r, Np, 1));
H = Zu' * Q * Zu + moves' * R * moves;
errors = Zp - repmat(reference, Np, 1);
if c.rig.reactive_current ~= 0 && n > states + 1
    errors(2:4:end, states + 2) = 0;   % reactive current that the inner loop cuts at its limit is no cost
end
F = Zu' * Q * errors - moves' * R(:, 1:2) * previous;
scale = max(diag(H));
H = (H + H') / (2 * scale);
F = F / scale;

G = [eye(2 * Np); -eye(2 * Np)];
W = [repmat(pick(end - 2:end - 1, :), Np, 1); -repmat(pick(end - 4:end - 3, :), Np, 1)];
slacks = zeros(4 * Np, 2 * Np);
for row = 1:2
    rows = row:4:4 * Np;
    norm_of_rows = max(sqrt(sum(Zu(rows, :) .^ 2, 2)));
    for side = [1, -1]
        limit = design.z_limits(row, 1 + (side > 0));
        if isfinite(limit)
            G = [G; side * Zu(rows, :) / norm_of_rows];
            W = [W; side * (limit * pick(end, :) - Zp(rows, :)) / norm_of_rows];
            slacks = [slacks; -kron(double((1:2) == row), eye(Np))];
        end
    end
end
end
