% The parts of test_r_and_matlab.py that are written in Octave.
1;

function refuses(code, words)
    said = 'no error';
    try
        code();
    catch failure
        said = failure.message;
    end
    assert(~isempty(strfind(said, words)), 'Expected ''%s'', and got: %s', words, said);
end

function value = check_run(run, params)
    drawn = rand();
    rand('state', [run.seed; 1]);
    assert(drawn == rand());
    params.one = 5;
    for name = fieldnames(params)'
        [got, sent] = deal(run.params.(name{1}), params.(name{1}));
        assert(isequal(got, sent) && strcmp(class(got), class(sent)), name{1});
    end
    value = 0.1 + 0.2;
end

function types()
    params = struct('whole', 1, 'third', 1 / 3, 'text', '007', 'yes', true, 'one', {{5}}, ...
        'odd', ['é"\' newline], 'long', int64(2)^53 + 1, 'huge', 2^55, 'none', [], ...
        'row', [0.5, 2], 'column', [1; 2], 'matrix', [1, 2; 3, 4], 'mixed', {{'x', 2}});
    study = simselect.create_study('types', params, 'budget', 2);
    optimize(study, @(run) check_run(run, params));
    assert(study_history(simselect.load_study('types')).value(1) == 0.1 + 0.2);
end

function mistakes()
    refuses(@() simselect.load_study('missing'), 'Unknown study ''missing''');
    refuses(@() simselect.load_study('types', 'token', 'wrong'), 'pass it as ''token''');
    refuses(@() simselect.load_study('types', 'server', 'head:8080'), 'is no HTTP address');
    refuses(@() simselect.create_study('s', {'a', 'b'}, 'budgte', 9), 'Did you mean ''budget''?');
    refuses(@() simselect.create_study('s', struct('z', 1i), 'budget', 9), 'Use real numbers');
    study = simselect.create_study('s', struct('x', {1, 2}), 'budget', 10, 'direction', 'maximize');
    refuses(@() optimize(study, @(run) [1, 2]), 'Return one real number');
    before = randn('state');
    assert(optimize(study, @(run) run.params.x).params.x == 2);
    assert(isequal(before, randn('state')));
    delete_study(study);
    refuses(@() study_result(study), '''s''');
end

function outputs = clinic(run)
    fclose(fopen('simulating', 'w'));
    while ~exist('go', 'file')
        pause(0.05);
    end
    if run.id == 3 && run.attempt == 1
        error('the model jammed');
    end
    outputs.cost = 100 * run.params.nurses;
    outputs.wait = 35 / run.params.nurses + 0.3 * randn();
    outputs.unused = NaN;
    outputs.note = 'ok';
    outputs.none = [];
    if run.id == 9 && run.attempt == 1
        outputs.wait = NaN;
    end
end

function staffing()
    study = simselect.create_study('staffing', simselect.grid('nurses', 2:5), ...
        'objective', 'cost', 'constraints', {'wait <= 10'}, 'budget', 60, 'seed', 1);
    result = optimize(study, @clinic, 'lease_seconds', 3)
    optimize(study, @clinic);
    designs = result.designs;
    assert(result.params.nurses == 4 && sum(designs.n) == 60);
    assert(designs.feasible, designs.nurses >= 4);
end

cd(argv(){2});
feval(argv(){1});
