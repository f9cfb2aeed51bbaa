function mgc = small
% A source, a compressor and a line to two customers, with a candidate loop.
mgc.gas_specific_gravity = 0.6;
mgc.specific_heat_capacity_ratio = 1.4;
mgc.temperature = 288.15; % K
mgc.units = 'si';
mgc.is_per_unit = 0;
mgc.sound_speed = 350

% id p_min p_max p_nominal junction_type status pipeline_name
mgc.junction = [
0 3000000 7000000 5000000 1 1 'Köln; 50% share'
1 3000000 7000000 3000000 0 1 'line'
2 4000000 7000000 3000000 0 1 'line'
7 1000000 7000000 3000000 0 1 'line'
];

mgc.pipe = [
1 1 2 0.5 50000 0.01 0 100 1
];

mgc.ne_pipe = [
1 1 2 0.5 50000 0.01 0 100 1 12.5
2 1 2 0.1 50000 0.01 0 100 1 3
];

mgc.compressor = [
1 0 1 1 1.1 1e100 -500 500 0 100 0 100 1 10 0
];

mgc.valve = [
1 2 7 1
];

mgc.receipt = [
1 0 0 200 70 1 1 1.25
];

mgc.delivery = [
1 2 0 60 60 0 1
2 7 0 10 10 0 1
];
end
