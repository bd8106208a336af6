% Writes the .mat files beside it: run `octave make.m` here. They hold the values of links() in the tests.
counted = @(shape, offset) reshape((1:prod(shape)) + offset + 1i * mod(1:prod(shape), 7), shape) / 2^20;

h_d = counted([4 3 2], 0); h_s = counted([5 3 2], 1); G = counted([5 4 2], 2); transmit_side = [1 0 1];
save -v7 v7.mat h_d h_s G transmit_side

Hd = single(h_d); h_s = single(h_s); G = single(G); transmit_side = logical([1 1; 0 0; 1 1]);
save -v6 v6_single.mat Hd h_s G transmit_side

h_d = counted([4 3], 0); h_s = counted([5 3], 1); G = counted([5 4], 2); transmit_side = [1; 0; 1];
save -v7 one_realisation.mat h_d h_s G transmit_side

h_d = counted([4 1], 0); h_s = counted([5 1], 1); transmit_side = 1;
save -v7 one_user.mat h_d h_s G transmit_side

% A whole workspace in the downlink convention: a cell array, a struct array, a struct, and things to ignore.
h_d = counted([4 3 2], 0); h_s = counted([5 3 2], 1); los.Hc = counted([5 4 2], 2); Hd = {};
for s = 1:2
  Hd{s} = h_d(:, :, s)';
  trials(s).Hr = h_s(:, :, s)';
  trials(s).note = sprintf("trial %d", s);
end
los.model = "Rician"; settings = {1, "two", {3}}; nothing = [];
save -v7 workspace.mat Hd trials los settings nothing
