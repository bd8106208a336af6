% Writes downlink.mat: run it in Octave or MATLAB, in this folder.
% A downlink study's channels: user k receives through the row Hd(k, :) + Hr(k, :) * Theta * G.
randn('state', 1); rand('state', 1);
M = 16; N = 4; K = 4; trials = 10;

amplitude = @(gain_db) 10 ^ (gain_db / 20);
scattered = @(rows, columns) (randn(rows, columns) + 1i * randn(rows, columns)) / sqrt(2);
steering = @(angles, count) exp(1i * pi * sin(angles) * (0:count - 1));
rician = @(factor, sight) (sqrt(factor) * sight + scattered(size(sight, 1), size(sight, 2))) / sqrt(1 + factor);

for t = 1:trials
  Hd(:, :, t) = amplitude(-110) * scattered(K, N);
  Hr(:, :, t) = amplitude(-58) * rician(3, steering(pi * (rand(K, 1) - 0.5), M));
  G(:, :, t) = amplitude(-62) * rician(10, steering(0.3, M)' * steering(-0.2, N));
end
save('downlink.mat', 'Hd', 'Hr', 'G', '-v7');
