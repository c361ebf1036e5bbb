function text = shell_quoted(text)
    if ispc
        text = ['"' text '"'];
    else
        text = ['''' strrep(text, '''', '''\''''') ''''];
    end
end
