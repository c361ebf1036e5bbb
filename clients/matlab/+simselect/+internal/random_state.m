function state = random_state(state)
%RANDOM_STATE With no argument, gives the generators' state. With a seed or that state, sets it.
    if ~simselect.internal.is_octave()
        if nargin == 0
            state = rng();
        elseif isnumeric(state)
            rng(state, 'twister');
        else
            rng(state);
        end
        return
    end
    % Octave has a generator for each distribution. With one seed they would be correlated.
    generators = {@rand, @randn, @rande, @randg, @randp};
    if nargin == 0
        state = cellfun(@(generator) generator('state'), generators, 'UniformOutput', false);
        return
    end
    for at = 1:numel(generators)
        if iscell(state)
            generators{at}('state', state{at});
        else
            generators{at}('state', [state; at]);
        end
    end
end
