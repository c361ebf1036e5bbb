function lines = leader_lines(designs, study)
%LEADER_LINES The first few designs as the lines of a table.
    rows_shown = 8;
    left_out = numel(designs) - rows_shown;
    lines = {};
    if isempty(designs)
        return
    end
    designs = [designs{1:min(end, rows_shown)}];
    [means, half_widths] = estimates(num2cell(designs));
    columns = [{'design', designs.name}; 'runs', rounded([designs.n], []); ...
        'mean', rounded(means, half_widths); '+/- (95%)', rounded(half_widths, half_widths)];
    if isfield(study, 'outputs') && ~isempty(study.outputs)
        if ~isempty(study.outputs{1})
            columns{3, 1} = study.outputs{1};
        end
        for output = study.outputs(2:end)
            summaries = arrayfun(@(design) summary(design, output{1}), designs, ...
                'UniformOutput', false);
            [means, spreads] = estimates(summaries);
            columns(end + 1, :) = [output, rounded(means, spreads)]; %#ok<AGROW>
        end
        if ~isempty(study.settings.baseline)
            gains = cellfun(@or_nan, {designs.improvement});
            columns(end + 1, :) = ['improvement', rounded(gains, half_widths)];
        end
    end
    columns(end + 1, :) = [{''}, arrayfun(@standing, designs, 'UniformOutput', false)];
    block = char(columns(1, :));
    for at = 2:size(columns, 1)
        cells = char(columns(at, :));
        if at < size(columns, 1)
            cells = strjust(cells, 'right');
        end
        block = [block, repmat(' ', size(block, 1), 2), cells]; %#ok<AGROW>
    end
    lines = cellstr(block)';
    if left_out > 0
        lines{end + 1} = sprintf('... and %d more: see the property designs', left_out);
    end
end

function figures = summary(design, output)
    figures = struct('mean', [], 'interval', []);
    field = matlab.lang.makeValidName(output);
    if isfield(design.outputs, field)
        figures = design.outputs.(field);
    end
end

function [means, half_widths] = estimates(entries)
    means = cellfun(@(entry) or_nan(entry.mean), entries);
    half_widths = NaN(size(means));
    for at = find(cellfun(@(entry) ~isempty(entry.interval), entries))
        half_widths(at) = (entries{at}.interval.high - entries{at}.interval.low) / 2;
    end
end

function number = or_nan(number)
    if isempty(number)
        number = NaN;
    end
end

function texts = rounded(numbers, half_widths)
    % To two digits of the smallest uncertainty, if there is any.
    smallest = min(half_widths(half_widths > 1e-9 * max(abs(numbers))));
    pattern = '%.7g';
    if ~isempty(smallest) && smallest > 1e-6
        pattern = sprintf('%%.%df', max(0, 1 - floor(log10(smallest))));
    end
    texts = arrayfun(@(number) sprintf(pattern, number), numbers, 'UniformOutput', false);
    texts(isnan(numbers)) = {'-'};
end

function text = standing(design)
    is = @(field, value) isfield(design, field) && isequal(design.(field), value);
    words = {'selected', 'contender', 'tied', 'infeasible', 'baseline', 'set aside'};
    marks = [design.selected, design.contender && ~design.selected, design.tied, ...
        is('feasible', false), is('baseline', true), design.set_aside];
    text = strjoin(words(marks), ', ');
end
