function study = load_study(name, varargin)
%LOAD_STUDY Open a study that a server has.
%   study = simselect.load_study(name, 'server', 'http://head:8080', 'token', token)
%
%   'server'  Default: the environment variable SIMSELECT_SERVER, else 'http://127.0.0.1:8080'.
%   'token'   Default: SIMSELECT_TOKEN, else the file that SIMSELECT_TOKEN_FILE names.
%
%   See also simselect.create_study, simselect.Study.
    own = simselect.internal.name_value_pairs(varargin, struct('server', '', 'token', ''));
    connection = simselect.internal.Connection(own.server, own.token);
    request.study = name;
    reply = connection.send('GetStudy', request);
    study = simselect.Study(connection, reply.study);
end
