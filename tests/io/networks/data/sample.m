function mpc = sample
% A model-authored case with a tap, a phase shifter, parallel, unlimited and open branches,
% an isolated bus, a dispatchable load and three kinds of cost.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	kV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	380	1	1.1	0.9;
	2	2	120.5	30	0	0	1	1	0	380	1	1.1	0.9;
	3	1	200	50	0	25	2	1	0	220	1	1.1	0.9;
	4	2	90	10	0	0	2	1	0	220	1	1.05	0.95;
	7	4	40	0	0	0	2	1	0	220	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	200	0	150	-150	1.03	100	1	400	20;
	2	150	0	100	-100	1.02	100	1	250	30;
	4	80	0	60	-60	1.01	100	1	200	0;
	4	10	0	60	-60	0.95	100	0	500	0;
	3	-20	0	0	0	1	100	1	0	-50;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.002	0.02	0.2	100	0	0	0	0	1	-30	30;
	1	2	0.003	0.03	0.15	0	0	0	0	0	1	-360	360;
	1	3	0.001	0.05	0.01	140	0	0	0.97	0	1	0	0;
	2	4	0.001	0.06	0	0	0	0	1.02	-2.5	1	-360	360;
	3	4	0.01	0.08	0.05	150	0	0	0	0	1	-360	360;
	3	4	0.01	0.01	0.05	150	0	0	0	0	0	-360	360;
	4	7	0.01	0.08	0	150	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	n	coefficients or points
mpc.gencost = [
	2	0	0	3	0.01	12	100	0	0	0;
	1	500	0	3	10	300	120	1950	220	4950;
	2	0	0	2	45	0	0	0	0	0;
	2	0	0	2	1	0	0	0	0	0;
	1	0	0	3	-50	-2500	-20	-1900	0	0;
];

mpc.genfuel = {'coal'; 'ng'; 'hydro'; 'wind'; 'dl'};
mpc.bus_name = {'Nord'; 'Süd'; 'It''s 50% [east]; really'; 'West'; 'Island'};
